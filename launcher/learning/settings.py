"""The settings of fitting `baseline`. Those of the device are in `sensor_node/models/baseline/settings.py`.

They are the same for every site, and are always read as `settings.NAME`, so that `python -m benchmarks.tuning` can
override them. Each kind's share of the false alarms is in its own file in `kinds/`.
"""

# The history's own events
EVENT_GAP = 2.5
EVENT_ABOVE_THE_REST = 3.0
EVENT_ABOVE_USUAL = 5.0
"""Events are so many times higher than the next peak, than the first of the many, and than four fifths of the rows."""
EVENT_MARGIN_ROWS = 5
"""So many rows are left out on either side."""
SAME_PEAK_ROWS = 12
"""Peaks that are no further apart are one."""
MOST_LEFT_OUT = 0.3
"""A sensor that would lose more than this share of its history keeps it all."""
STRETCHES = 16
WORST_STRETCHES = 2
"""How far a sensor goes is measured in each of so many stretches of the history, and the worst are passed over."""

# What a node is predicted from
NEIGHBORS = 3
CONTEXT_NEIGHBORS = 32
"""Each sensor is joined to so many that move most like it."""
MOST_INPUTS = 16
ROWS_AN_INPUT = 20
"""Each half of the history must have so many rows for each variable."""
MOST_FITTED_ROWS = 50_000
"""Slopes are fitted to a sample of so many rows of a longer stretch. All its rows are then judged by them."""
CLOCK_GAIN = 0.9
EARLIER_GAIN = 0.7
"""The clock, and earlier readings, are used if they leave less than this share of the variance on held-out rounds."""
MOST_EARLIER_INPUTS = 3
"""Only so many inputs give their earlier readings."""
TIMETABLE_WEEKS = 2
"""A timetable needs so much history, so that each half has every day of the week."""
FEWEST_DAYS = 4
LONGEST_CLOCK_PERIOD_S = 3 * 3600
"""The clock is used only with so much history, and rounds that are no longer than this."""
SHORTEST_PART_S = 900
"""A timetable's day has no finer parts."""
BANDS = 8
ROWS_A_BAND = 100
"""The noise is measured in up to so many bands of the prediction, each with at least so many rows."""
LEAST_NOISE = 0.2
"""No band's noise is less than this share of the whole."""
RESTING_SHARE = 0.2
"""A channel rests if so much of its history is 0."""
FORESEEN_SHARE = 0.5
"""A channel's large steps are foreseen if the residual takes less than this share of them."""
ROUTINE_HOURS = 3
"""They must also be routine: most of them come in so many hours of the day."""
SWING_MARGIN = 4 / 3
"""Another season may swing further than the history did."""
STEP_LEANS = 5.0
"""A step is plainly an event at so many times the furthest that the residual leant."""
CYCLE_CORRELATION = 0.6
FEWEST_CYCLES = 30
"""A residual cycles if it is so far opposed to itself half a cycle later, and the history holds so many cycles."""
ABSENT_SHARE = 0.9
"""A time of day with no reading on this share of the days is a daily absence."""

# The kinds
GAIN_ROUNDS = 48
GAIN_MARGIN = 5.0
"""A change of gain is looked for if it is so many times the furthest that the gain over so many rounds strayed."""
HUMP_ERRORS = 2.0
"""A running mean's usual size is taken to be so many standard errors more than was measured."""
HUMP_TAIL = 1.1
HUMP_TAIL_FROM = 24.0
"""A running mean is taken to pass h times its usual size at least once in FROM exp(h / TAIL) memories."""
QUIET_BAND = 0.3
"""A rest stays within this share of the channel's sd."""
RESTS_A_HISTORY = 150
"""`quiet` is watched for if the history is so many times as long as its longest rest."""
REGULAR_RESTS = 3.0
SHORT_REST_ROUNDS = 8
"""That rest must also be within so many times the usual one, as a machine's are, or as short as this."""
QUIET_MARGIN = 2.5
"""A rest must be at least so many times the longest."""
SEASON_MARGIN = 2.0
"""Noise and gain change with the seasons by more than any one history shows, so their levels are raised so much."""
DRIFT_MARGIN = 2.0
LEAST_DRIFT_MARGIN = 1.5
UNASKED_DRIFT_MARGIN = 6.0
"""Over the history's furthest creep: usually, to stay within a smallest change, and with no smallest change."""
LEAST_DRIFT_SDS = 1.25
SHORTEST_DRIFT_MEMORY = 6000
AMPLE_ROUNDS = 3000
"""A shorter history shows less of how far a sensor can creep."""

# Thresholds
TAIL_PEAKS = 10
"""An exponential tail is fitted to at least so many of the highest peaks."""
PEAKS_A_STRETCH = 2
"""So many of a sensor's highest peaks count from any one stretch."""
WORST_PEAK_SPACINGS = 4.0
"""The highest stretch counts for the next highest peak, and so many times the tail's mean excess."""
OWN_SAY = 0.85
OWN_SAY_OF_LEVELS = 0.6
"""One history shows little of a sensor, so its level is a geometric mean with the others', with this weight."""
COMPARED_PEAKS = 8
"""Sensors that have so many of their highest peaks at the same times share their chances of a false alarm."""
PRIOR_EVENTS = 1.0
"""The usual shares of the kinds count for so many labelled events."""
PRIOR_SENSOR_EVENTS = 0.5
"""Each sensor counts as having had so many labelled events more than it has."""
NOMINAL_THRESHOLD = 20.0
"""The threshold where no CUSUM of steps sets its scale."""

# The choice of a rule
CLEARLY_MORE = 0.25
"""Multiscale is chosen only if it catches so much more, since one-shot needs no neighbour to be up."""
MOST_WEAK_SDS = 2.5
"""One sensor soon proves a larger step alone, so that is not tried."""
MOST_POOLED_LEAN = 2.0
"""In sd. Residuals that lean further than this do not average out, so their sum proves nothing."""

# Verdicts of `false`
PLAIN_EXCURSION_SDS = 8.0
"""A smaller one does little harm in the history, and stays there."""
EXCURSION_EDGE_SDS = 3.0
EXCURSION_SIDE_ROWS = 12
"""Its size is measured from the readings on both sides."""
LONGEST_EXCURSION_ROUNDS = 120
EXCURSION_MARGIN = 1.25
"""The next may be so much larger and longer than any that was marked."""
LEAST_EXCURSION_SHARE = 0.1
"""Of that size. What is smaller is noise, and stays in the history."""

# A change that many sensors share
FEWEST_SHARED_DAYS = 34
"""Five weeks, less some gaps, so that each half of the history shows every day of the week twice."""
FEWEST_SHARED_SENSORS = 3
LEAST_SHARED_SHARE = 0.5
"""Of the sensors that seem to measure one thing."""
MOST_UNEXPLAINED = 0.5
"""Of a sensor's spread: what its timetable and the context may leave, on data that they have not seen."""
SHARED_MARGIN = 2.0
"""The threshold over the most that the history reached."""
SHARED_SIZE_MARGIN = 1.6
"""Nor may the history pass the threshold with its errors made so much larger."""
LEAST_SHARED_THRESHOLD = 20.0
MOST_SHARED_THRESHOLD = 64.0
"""A history that needs more has errors that lean together for long, and will have worse."""
SHARED_WIDENINGS = (1.0, 1.5, 2.25, 3.4, 5.0, 7.5)
LEAST_SHARED_WAIT_ROUNDS = 12
"""A trial's step must be caught in a quarter of the usual wait, or in so many rounds."""
SHARED_RCOND = 1e-3
"""Context sensors that say almost the same share one slope."""
