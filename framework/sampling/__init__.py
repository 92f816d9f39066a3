"""The engine under every `Sampler`: chains, their schedule, checkpoints and the result. It knows no physics."""
