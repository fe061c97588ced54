"""The settings of `baseline` on a device. Those of its fitting are in `launcher/learning/settings.py`.

They are the same for every site. `python -m benchmarks.tuning` overrides one, or switches a rule off, to see what
it is worth. That works because they are always read as `settings.NAME`. Sizes are in sd of the residual, and times
in rounds, unless the name says otherwise.
"""

# Throughout
ORDINARY_SDS = 3.0
"""A residual within this is nothing unusual."""
MOST_SCORE = 4.0
"""The most that one round can score, either way, so that no one reading proves a change or its end."""
MOST_GROWTH = 5.0
"""A value counts towards a running mean of sizes for at most so many times that mean."""
MOSTLY = 0.5
"""When missing inputs would have explained this share of the residual's variance, little is learnt from it."""

# The slow predictor
MEMORY = 500
"""Of a slow level."""
MOST_LEARNT_SDS = 2.0
"""The most of a residual that a level learns from."""
LASTING_ROUNDS = 10
"""An absence of this length is no longer a lost message."""
UNKNOWN_SDS = 3.0
"""What an absent input would have explained may lean this far for days, in its own sd."""
WILD_SDS = 50.0
"""A variable that is so far from its level, in sd of its movements, is no guide."""
CLEARLY_WORSE = 6.0
"""Twice the log-likelihood ratio by which another sensor must fit worse, to be left out of the prediction."""
MOST_SUSPECTS = 3
"""How many can be left out in one round."""
LONG_ABSENCE_ROUNDS = 100
"""After so long, a neighbour's level is only a guess."""
SHORTEST_SEASON_S = 14 * 86400.0
SEASON_S = 90 * 86400.0
LONGEST_GAP_S = 5 * 365 * 86400.0
"""In a gap of a season, a level may move by half the history's range. A longer gap than the last is a wrong clock."""
UNEXPLAINED_SEASON = 0.02
"""The share of that variance which is left with every input there."""
ROUNDS_A_LESSON = 10
"""Residuals linger, so it takes so many to tell as much about an uncertain level as one independent reading."""
MOST_EXTRAPOLATED = 3.0
"""Beyond the predictions of the history, the noise goes on growing up to this factor."""
FAR_OUTSIDE = 1.5
"""A swing of so many times the history's is a change, whatever the neighbours read."""
SWING_MEMORY = 500
"""That grows with the recent size of the swings, which has this memory."""

# Following the seasons
LEAN_ROUNDS = 12
"""The lean is the residual's running mean over so many rounds."""
FORGET_ROUNDS = 1.5
"""Its memory while it is far, and the residual no longer is."""
FAR_STEPS = 0.75
FAR_LEANS = 1.5
"""A lean beyond this share of the step, and so many times the history's, is an event, and is not learnt."""
WIDENING_ROUNDS = 1000
"""The memory of the lean's mean square. The noise is widened when that passes the history's."""
TEND_ROUNDS = 32
"""How often the widening and other slow things are brought up to date."""
STALE_WIDENING = 2.0
FRESH_WIDENING = 1.2
"""The widening at which the fit is said to be stale, and at which it counts as sound again."""
SEASON_ROUNDS = 96
SEASON_WAIT_S = 6 * 3600.0
"""A new season must last both the rounds and the time, in which a failure may grow too far to pass for one."""
GRADUAL_SHARE = 0.25
"""With no smallest change, one that lasts so long, and had this share of its size well before, is a new season."""

# The clock
CLOCK_JUMP_S = 300.0
"""A clock that moves by more than this against the rounds must be borne out again."""
MOST_CLOCK_MISFIT = 2.0
"""The mean square residual that half a day must stay under, for the clock to be trusted."""
ABSENCE_MARGIN_S = 7200.0
"""A daily absence may begin so much earlier, or end so much later."""
ABSENCE_MEMORY_DAYS = 4
"""Its two ends follow the seasons with this memory."""

# The quick predictor
SETTLING_ROUNDS = 90
"""For so long after a far step, the quick predictor has not found the new level."""
QUICK_LEVEL_ROUNDS = 30
"""The memory of the recent level."""
SIZE_ROUNDS = 20
"""The memory of the remainders' recent size."""
LONGEST_GAPS = 8
"""After so many times the usual gap between readings, it starts afresh."""
WILD_STEPS = 3.0
"""A reading is kept from the neighbours if the step to it is so many times the history's largest."""
ROUGH = 2.0
"""Remainders of more than so many times their fitted size add to the residual's noise."""
HABIT_STEP = 0.2
FREE_HABIT = 0.6
MOST_HABIT = 1.8
HABIT_ROUNDS = 5000
"""Each burst of jumps adds a step to the habit h, which fades with this memory. Sizes grow by exp(h - free)."""

# The kinds
STEPS = (1.0, 3.0, 9.0)
"""The steps that are watched for, as multiples of the smallest. A large one then needs less time."""
HUMP_ROUNDS = (4, 16, 64)
"""The memories of the running means that show a hump."""
HUMP_FROM = 2.0
"""A running mean scores what it has beyond so many times its usual size."""
HUMP_FLATNESS = 0.5
"""The power of the band's noise by which a hump is scaled back to the reading's own units."""
ORDINARY_RATIO = 4.0
"""A remainder of up to so many times the recent size is no jump."""
NOISE_WIDER = 3.0
"""The growth of the remainders that `noise` looks for."""
NOISE_MEMORY = 200
"""Of their usual size."""
DRIFT_ROUNDS = 200
"""A creep is smoothed over so many."""
DRIFT_NOTABLE = 0.4
DRIFT_NEARLY = 0.8
"""Shares of the limit. A creep scores past the first, and past the second is no longer put down to the seasons."""
NOVELTY_COST = 4.0
"""The limit grows by so many times the share of their range by which the neighbours have left their history."""
GAINS = (0.0, 0.5, 0.75, 1.5)
"""The swings that `gain` looks for, as multiples of the right one."""
GAIN_EXPLAINED = 0.7
"""A channel can have a `gain` if the prediction explains this share of its variance. Others can be `quiet`."""
GAIN_MEMORY = 200
"""Of the usual gain, in rounds that have a swing."""
QUOTED_ROUNDS = 6
"""A change's reading is the mean of up to so many."""

# Endings
MOST_LINGERING = 2.0
"""Residuals linger, so up to so many count as one reading towards an ending."""
MOST_A_CYCLE = 10.0
"""Where the residual cycles, a whole cycle gives at most so much evidence that a modest change is gone."""
NEGLIGIBLE_SHARE = 0.05
"""With no smallest change, a change is gone when no more than this share of it is left."""
JUMP_LEFT = 2 / 3
"""A plain jump is not gone while more than this share of it is left."""
MOST_GAIN = 1.5
"""A residual of more than so many times the swing is no change of gain."""
ENDING_DOUBT = 0.5
"""The share of what absent inputs could explain that is allowed for in an ending."""
PLAUSIBLE = 0.8
"""A step and a gain are both held possible while each explains this share of what the other does."""
GROWTH_SDS = 0.5
GROWTH_SHARE = 0.2
"""A change does not become normal if it grew by so much, and by this share of its size, in half of `hold`."""

# Sums over several sensors
MOST_POOLED = 3.0
"""The most that one sensor adds in a round, so that a sum needs several sensors or several rounds."""
LEAST_POOLED_SDS = 0.7
"""The smallest step that they look for."""
POOLED_JUMP_WEIGHT = 4.0
"""What the logarithm of a modest jump counts for in them."""

# Excursions that the user has called harmless
REST_PER_EXCURSION_ROUND = 4
"""So many ordinary readings earn back one that was passed over."""

# A change that many sensors share
SHARED_SHIFT = 2.0
"""In sd: the rise and the drop that each sensor's CUSUMs look for."""
SHARED_CEILING = 2.0
"""Of the threshold: the most that one sensor's evidence counts for."""
ROUTINE_MEMORIES_S = (3 * 3600, 86400, 5 * 86400)
"""Of the context's quick mean and its slow one, and of the sensor's offset."""
ROUTINE_DOUBT = 0.5
"""The share of the context's effect beyond the history's range that counts as noise."""
