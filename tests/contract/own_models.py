"""A user's own file of models."""

import pymc as pm

import bayesmort as bm


class Seasoned(bm.Model):
    def build(self, data):
        with pm.Model() as model:
            base = bm.Gompertz().rates(data)
            effect = pm.Normal("effect", 0, 0.2)
            older = data.to_frame()["age"].to_numpy() >= 90
            bm.observe(base * pm.math.exp(effect * older), data)
        return model
