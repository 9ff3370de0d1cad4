"""A regulator's published values."""

from agent.core.reports import OutputSpec

OUTPUT_SPECS = (
    OutputSpec("ExpectedPosition", float, "Where a healthy valve stands under these conditions"),
    OutputSpec("Deviation", float, "Position minus the expected one, in percent of the position", "%"),
    OutputSpec("Drift", float, "The deviation's lasting level, in percent", "%"),
    OutputSpec("DriftRate", float, "Percent in 30 days", "%/30 d"),
    OutputSpec("ForecastDays", float, "Days until the drift reaches the next multiple of the wear limit", "d"),
    OutputSpec("ForecastEarliest", float, "The early end of the forecast's interval, in days", "d"),
    OutputSpec("ForecastLatest", float, "The late end of the forecast's interval, in days", "d"),
    OutputSpec("TwinDifference", float, "Percent by which the position lies above the twin's", "%"),
    OutputSpec("Steady", bool, "Every condition of steady state holds"),
    OutputSpec("Explanation", str, "Why the valve is not judged now, or that it is"),
    OutputSpec("BaselineProgress", float, "From 0 to 1"),
    OutputSpec("Scatter", float, "The standard deviation of a healthy record, in percent", "%"),
    OutputSpec("Judged", int, "Records judged by the curve"),
    OutputSpec("Events", int, "Records off the curve, beyond limit and noise"),
    OutputSpec("EventStatistics", str, "The conditions under which they occurred"),
    OutputSpec("WorkPointCount", int, "Cells visited"),
    OutputSpec("CellError", float, "The last reading against its cell's mean, in percent", "%"),
    OutputSpec("CellTrend", float, "The mean size of the last five cell errors, in percent", "%"),
    OutputSpec("CellsJudged", int, "Records judged by the cells"),
    OutputSpec("CellEvents", int, "Records off their cell's mean by more than the limit"),
    OutputSpec("CellEventStatistics", str, "The conditions under which they occurred"),
    OutputSpec("CellTwinDifference", float, "The mean difference from the twin in shared cells, in percent", "%"),
    OutputSpec("Travel", float, "Since this baseline began, in the position's unit"),
    OutputSpec("Reversals", int, "Since this baseline began"),
    OutputSpec("RunningHours", float, "Since this baseline began", "h"),
)
