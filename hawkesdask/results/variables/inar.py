"""The variables of Kirchner's estimator, and of the curves fitted to its values."""

from hawkesdask.results.variables.core import Variable


def _real(name: str, dims: str, unit: str, description: str) -> Variable:
    return Variable(name, tuple(dims.split()), "float64", unit, description)


VARIABLES = [
    _real("kernel_ci_lower", "edge lag", "1/s", "Lower end of the pointwise interval"),
    _real("kernel_ci_upper", "edge lag", "1/s", "Upper end of the pointwise interval"),
    _real("kernel_pvalue", "edge lag", "1", "P-value of no effect at this lag"),
    _real("kernel_qvalue", "edge lag", "1", "The same, adjusted over all pairs and lags"),
    _real("baseline_stderr", "node", "Hz", "Standard error of the baseline"),
    _real("baseline_ci_lower", "node", "Hz", "Lower end of the baseline's confidence interval"),
    _real("baseline_ci_upper", "node", "Hz", "Upper end of the baseline's confidence interval"),
    _real("baseline_pvalue", "node", "1", "P-value of a baseline of zero"),
    _real("baseline_qvalue", "node", "1", "The same, adjusted over all nodes"),
    _real("trial_support", "trial_support", "s", "Support that was tried"),
    _real("aic", "trial_support", "1", "Akaike's criterion per bin"),
    _real("trial_bin_size", "trial_bin_size", "s", "Bin size that was tried"),
    _real("trial_baseline", "node trial_bin_size", "Hz", "Baseline at each bin size"),
    _real("trial_baseline_stderr", "node trial_bin_size", "Hz", "Its standard error"),
    _real("window_start", "window", "s", "Start of the window"),
    _real("window_stop", "window", "s", "End of the window"),
    _real("window_weight", "edge window", "1", "Weight within each window"),
    _real("window_stderr", "edge window", "1", "Standard error of the weight within each window"),
    _real("window_kernel", "edge window lag", "1/s", "Estimated effect within each window"),
    _real("window_kernel_stderr", "edge window lag", "1/s", "Its standard error"),
    _real("window_baseline", "node window", "Hz", "Baseline within each window"),
    _real("window_baseline_stderr", "node window", "Hz", "Its standard error"),
    _real("window_spectral_radius", "window", "1", "Spectral radius of each window's weights"),
    _real("smoothing_dof", "edge", "1", "Degrees of freedom left to the smoothed kernel"),
    _real("amplitude", "edge", "1/s", "Height of the fitted curve: at lag 0, or at 1 s if a power"),
    _real("amplitude_stderr", "edge", "1/s", "Standard error of the amplitude"),
    _real("tau", "edge", "s", "Time constant of the fitted exponential"),
    _real("tau_stderr", "edge", "s", "Standard error of the time constant"),
    _real("exponent", "edge", "1", "Exponent α of the fitted power law, lag^(−α)"),
    _real("exponent_stderr", "edge", "1", "Standard error of the exponent"),
    _real("extrapolated_weight", "edge", "1", "Mass of the fitted curve out to infinite lag"),
    _real("reduced_chi_square", "edge", "1", "Misfit of the curve; about 1 if it suits the values"),
    _real("decay_curve", "edge lag", "1/s", "The fitted curve"),
]
