"""Variables of the test on correlograms, and the reasons why a row may be no edge."""

from enum import IntEnum

from hawkesdask.results.variables.core import Variable


class Flag(IntEnum):
    """What is wrong with a row. Tasks give the code, and a result holds the name in lower case."""

    NONE = 0
    SYNCHRONY = 1
    ARTEFACT = 2
    DUPLICATE = 3
    DEAD_TIME = 4
    INDIRECT = 5
    SAME_FRAME = 6
    SHARED_LIGHT = 7


FLAG_NAMES = ["" if flag == Flag.NONE else flag.name.lower() for flag in Flag]
FLAG_MEANINGS = {
    "synchrony": "The two fire together around lag zero, as shared input makes them do.",
    "artefact": "The two coincide only while others fire too, as under a stimulus or a sequence.",
    "duplicate": "The two share events within 0.5 ms: likely one spike counted in two clusters.",
    "dead_time": "The two are seldom seen together: likely a channel that is blind after a spike.",
    "indirect": "Stronger edges explain it: a path or a source in common, or the reverse edge.",
    "same_frame": "The two are active in the same frames, which leaks into the frames beside.",
    "shared_light": "The two covary only faintly, or as one cell: likely light that leaks across.",
}

_BINS = ("edge", "bin")

VARIABLES = [
    Variable("flag", ("edge",), "str", "", "Why the row is no edge; empty if nothing is wrong"),
    Variable("curation", ("edge",), "str", "", "A person's mark: accepted, rejected or unsure"),
    Variable("curation_note", ("edge",), "str", "", "A person's note on the row"),
    Variable("bin", ("bin",), "int64", "", "Bin of a correlogram; its lag is bin * bin_width"),
    Variable("bin_width", ("edge",), "float64", "s", "Width of the correlogram's bins"),
    Variable("correlogram", _BINS, "float32", "1", "Target events by lag from source events"),
    Variable("correlogram_background", _BINS, "float32", "1", "Counts expected without the edge"),
    Variable("correlogram_effect", _BINS, "float32", "1", "Fitted extra counts of the edge"),
    Variable("presence", ("node",), "float64", "1", "Share of the time that the node was present"),
    Variable("own_lag", ("own_lag",), "float64", "s", "Time since the node's own event"),
    Variable("autocorrelogram", ("node", "own_lag"), "float32", "Hz", "Rate after an own event"),
    Variable("left_out_start", ("left_out",), "float64", "s", "Start of a stretch of crowded time"),
    Variable("left_out_stop", ("left_out",), "float64", "s", "End of a stretch of crowded time"),
    Variable("period", ("period",), "float64", "s", "Start of a period of the recording"),
    Variable("rate_course", ("node", "period"), "float32", "Hz", "Rate in each period"),
]
