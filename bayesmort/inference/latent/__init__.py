"""The estimators of latent mortality across countries."""
