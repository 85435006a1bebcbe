"""The model of `fit` without a kernel, made to predict and to be simulated.

    λ_i = knee·softplus(η_i / knee),    η_i = baseline + own past + shared + stimuli + Σ edges

The knee is half of the node's mean rate. Above it the link is linear, so effects add and stay
stable. Below it the link is exponential, so a rest or a fading unit can come close to silence.
"""
