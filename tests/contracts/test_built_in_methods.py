from chirpband.integrators import Composite, Heterodyne, Ladder, Multiband, RelativeBinning, Standard, TwoBand
from chirpband.samplers import HMC, Ensemble, HessianMCMC, Importance
from chirpband.sources import LAL, PostNewtonian
from chirpband.testing import IntegratorContract, SamplerContract, SplitRuleContract


class TestHeterodyne(SplitRuleContract):
    split_rule = Heterodyne()


class TestLadder(SplitRuleContract):
    split_rule = Ladder()


class TestTwoBand(SplitRuleContract):
    split_rule = TwoBand()
    # By design it loses some of the higher harmonics, and does not refine itself. So it gets a source without them,
    # and the 1% of the log-likelihood that Porter (2014) accepts: 12.5 nats at SNR 50.
    source = PostNewtonian(amplitude_order=0)
    tolerance, product_tolerance = 12.5, 0.005


class TestStandard(IntegratorContract):
    integrator = Standard()


class TestComposite(IntegratorContract):
    integrator = Composite()


class TestHessianMCMC(SamplerContract):
    sampler = HessianMCMC()


class TestEnsemble(SamplerContract):
    sampler = Ensemble()


class TestHMC(SamplerContract):
    sampler = HMC()


class TestImportance(SamplerContract):
    sampler = Importance(workers=1)


class TestRelativeBinning(IntegratorContract):
    integrator, source = RelativeBinning(), LAL("IMRPhenomXAS")
    examples, likelihood_examples = 8, 1


class TestMultiband(IntegratorContract):
    integrator, source = Multiband(), LAL("IMRPhenomXAS")
    examples, likelihood_examples = 8, 1
