from chirpband.sources import IMR, PostNewtonian, TidalInspiral
from chirpband.testing import SourceContract


class TestPostNewtonian(SourceContract):
    source = PostNewtonian()


class TestDominantHarmonic(SourceContract):
    source = PostNewtonian(amplitude_order=0)


class TestTidalInspiral(SourceContract):
    source = TidalInspiral()


class TestIMR(SourceContract):
    source = IMR()
    examples, likelihood_examples = 8, 1
