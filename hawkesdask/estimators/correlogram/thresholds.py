"""Every number that the default's p-values depend on, beside its shapes and its bins."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """Lengths are in bins, and sizes of backgrounds in standard deviations of a bin's count.

    docs/real-neurons.md has the equations, and `validation.ablation` the case for each safeguard.
    """

    # Crowded time.
    #: Active nodes are counted in windows of this length: about a volley's, and a synapse's reach.
    crowd_window: int = 10
    #: A crowded window has more active nodes than chance gives this often...
    crowd_chance: float = 1e-4
    #: ...and more than this, which a short chain of synapses could make active.
    crowd_nodes: int = 4
    #: Time is left out only if that multiplies an edge's expected z² by this much.
    crowd_gain: float = 1.2

    # Backgrounds.
    #: With fewer counts a bin, a single coincidence would look like a background of its own.
    least_level: float = 0.1
    #: How far a flat background may lie from chance. The last is as good as free.
    levels: tuple[float, ...] = (0.0, 0.5, 20.0)
    #: Each sharp kind comes at three sizes and each smooth one at four, this ratio apart. A size
    #: that is wrong by half of it costs a kind little likelihood.
    size_ratio: float = 3.5
    #: Shared input, from slow to a gamma rhythm: the lengths of its waves, and their least size.
    smooth_lengths: tuple[float, ...] = (20.0, 10.0, 5.0, 2.5)
    smooth_size: float = 0.5
    #: Ripples: their periods, their least size, and the periods over which they ring.
    ripple_periods: tuple[float, ...] = (5.0, 7.0, 10.0)
    ripple_size: float = 1.0
    ripple_cycles: float = 1.3
    #: Synchrony, double counting and dead times: peaks and dips around zero. The least size is
    #: that of one a bin wide, and a wider one has the same z-score.
    peak_widths: tuple[float, ...] = (0.3, 0.8, 2.0, 5.0)
    peak_size: float = 2.0
    #: A real peak is no Gaussian, and leans a little. These are shares of its height.
    peak_departure: float = 0.3
    peak_lean: float = 0.1
    #: Anything sharp stands either on a level of this size, or on a free one with a hump.
    near_level: float = 1.0
    hump_length: float = 12.0
    hump_size: float = 3.0

    # The effects on the two sides of lag zero.
    #: An effect is present if it gains this many nats: about one pair in 400 does by chance.
    effect_cost: float = 4.0
    #: Beyond this z-score a shape's misfit outweighs the noise, so no effect counts as stronger.
    loudest: float = 8.0
    #: A real effect departs from its shape by about this share of its height.
    misfit: float = 0.3
    #: Whether a peak around zero is taken to go on beneath the reverse effect.
    has_hidden_half: bool = True
    #: Two effects of one sign are parted if each is so many standard errors from lag zero's count.
    parting_z: float = 2.0
    #: That count must not be a hole: under half of the background, by so many standard errors.
    hole_z: float = 3.0

    # What others explain.
    #: A target's own past predicts it over so many bins, once its spectrum is lifted to this.
    history_lags: int = 26
    least_power: float = 0.1
    #: A target is conditioned on at most so many sources, the strongest.
    most_sources: int = 32
    #: Two nodes that share this much of their events cannot be told apart, and keep their edges.
    copied_share: float = 0.5
    #: A source's joint weight is at most this many times the one that it has alone.
    most_weight: float = 1.5
    #: Neurons are not linear, so what is subtracted may be wrong by this share...
    explained_error: float = 0.4
    #: ...of its part that is narrower than this. The background takes up the rest.
    broad: float = 8.0
    #: No kind fits a real hump exactly: it may be wrong by this share of its height.
    hump_error: float = 0.05
    #: A row is looked at closely if about so many of a target's sources would do as well by chance.
    chance_sources: float = 6.0
    #: A row's evidence, ln E, is about this much above the gain of its effect.
    beyond_gain: float = 2.0

    # Company.
    #: Company is counted in spans of so many bins, about the jitter of a sequence...
    company_span: int = 7
    #: ...where the third node's correlogram with the target is so many standard errors high.
    raised_z: float = 1.5
    #: A third node joins a peak from this z-score on, if all such spans together reach it too.
    company_z: float = 1.75
    #: Its count must be this many times the expected. Neurons that sum their inputs give less.
    company_ratio: float = 2.0
    #: A peak is tested again on isolated events if they hold under this part of their share of it.
    isolated_part: float = 0.5

    # The p-value.
    #: A harmonic mean is ruled by its few smallest terms, so only so many shapes are summed.
    summed_shapes: int = 8
    #: Priors are learnt from about so many rows, which fixes the commoner ones to a few percent.
    sample_rows: int = 8_000
    #: Rounds of expectation-maximisation, for the kinds and for the shapes. Few rounds leave
    #: weight on the shapes that are like those seen.
    kind_rounds: int = 60
    shape_rounds: int = 10
    #: The usual priors count as so many rows, and those of the shapes keep at least this share.
    usual_rows: float = 10.0
    usual_share: float = 0.15
    #: Of the pairs with a sharp background, the screen is taken to keep one in so many.
    unseen_sharp: float = 3.0
    #: Shapes are learnt from the edges at this false discovery rate, not from doubtful ones.
    sample_fdr: float = 0.01

    # Paths through unrecorded nodes.
    #: An edge beyond this z-score is clear.
    clear_z: float = 5.0
    #: Of the other pairs, this share on each side measures how wide the null is.
    spread_tail: float = 0.04
    #: With n pairs that has a relative error of 1.3/√n, so it is taken wider by this over √n. A
    #: tiny network counts as having so many pairs.
    spread_margin: float = 2.6
    fewest_pairs: int = 1000
    #: Such paths carry at most this many times the product of two clear edges.
    path_gain: float = 2.0


#: What `infer` uses.
THRESHOLDS = Thresholds()
