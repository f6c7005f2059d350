"""Latent mortality across countries."""
