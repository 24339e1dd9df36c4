"""The tuned constants of the automatic choice, each with what it trades.

They were set by trial on the quality benchmark, and ``python -m benchmarks.constants`` measures
their effect again. Read them as ``_tuned.NAME`` where they are used, so that it can vary them.
Dictionaries are by the number of axes.
"""

# The sample. More pixels give a surer choice, and the search takes longer in proportion.
WHOLE_UP_TO = 150_000  # a larger image is sampled by patches
PATCHES = {1: 2, 2: 4, 3: 2}
PATCH_SIDES = {1: (1 << 15,), 2: (192, 192), 3: (32, 48, 48)}
PSF_REACH = {1: 1 << 13, 2: 48, 3: 16}  # the search blurs with this much of the PSF, in pixels,
LEAST_CORE = 0.3  # or with as much more as holds this share of its light

# Cross-validation.
GROUPS = 5  # one is hidden: hiding more scores more surely, but fits a fainter image than the real
PIXELS_WORTH_REPEATING, MOST_FOLDS = 140_000, 3  # a small sample hides further groups in turn
FEWEST_HIDDEN = 12  # with fewer pixels the score is chance, and a mild choice is made unseen
SCORE_OUTLIER = 12.0  # a log-likelihood; lower ignores defects, higher heeds sharp sources
CHANCE = 2.0  # a lead in the score that says little; higher prefers the smoother result
CLEAR_LEAD = 5.0  # a lead that chance seldom gives; higher tries the bolder models less often

# The search. A trial ends after so many iterations or at this relative change: time for accuracy.
NAMED_TRIAL, MODEL_TRIAL = (20, 0.006), (9, 0.008)
MOST_LUCY = 90  # accelerated iterations; more only help bright star fields, slowly
PRIOR_STEPS = 2.0  # a weight this many steps from the first costs half a log-likelihood unit
SMALL_WEIGHT = 0.15  # below this a first weight is more often too large, so go downward first
WORTH_LOWERING = 1.1  # a low floor is tried, at one more trial, if it adds this much brightness

# The shares of the blend.
CAUTIOUS_MIX = {"lucy": 1.0, "smooth": 1.0, "curvature": 2.0}  # what they are pulled towards
CAUTION = 6.0  # that pull, in units of noise: higher is safer, and gains less on flat objects
SHARE_OUTLIER = 25.0  # a squared miss, in variances, past which a pixel counts for less
LEAST_SHARE = 0.1  # a smaller share is not worth the time of its fit

# The rest also define what stored settings mean. To change one, give recipes a new model.
DARK = 0.05  # fainter parts are smoothed as if this bright: lower flattens faint detail
QUADRATIC = 10.0  # a Huber width, relative to the brightness, that is hardly ever reached
POSTFILTER = 0.17, 0.66, 0.17  # wider gives rounder spots, and less resolution
DARKEST_START = 0.01  # of the brightness; Richardson-Lucy cannot move a zero in x0
FLUX_PRIOR_SPREAD = 0.3  # of the factor that restores flux; lower keeps noise out, and more bias
FLUX_WINDOW_WIDTHS = 3  # of the PSF; narrower restores more, and begins to change shapes
FLUX_LEAST_WINDOW = {1: 63, 2: 15, 3: 7}
