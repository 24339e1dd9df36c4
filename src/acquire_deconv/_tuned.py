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
PIXELS_WORTH_REPEATING, MOST_FOLDS = 140_000, 2  # a small sample hides further groups in turn
SMALL_SAMPLE = 1500  # to hide so many pixels, it hides all groups; higher is surer, and slower
FEWEST_HIDDEN = 12  # with fewer pixels the score is chance, and a mild choice is made unseen
SCORE_OUTLIER = 12.0  # a log-likelihood; lower ignores defects, higher heeds sharp sources
CHANCE = 2.0  # a lead in the score that says little; higher prefers the smoother result
CLEAR_LEAD = 5.0  # a lead that chance seldom gives; higher tries the bolder models less often
AREA_SIDES = {1: 256, 2: 16, 3: 8}  # no such area may have more to gain from the choice than
MOST_STAKE, ORDINARY_STAKE = 5.0, 0.85  # so many times this quantile's; lower ignores small objects
MISFIT = 2.5  # times the usual deviance costs an area its vote; lower silences sharp objects

# Towers: bright objects that are left out of the sample.
TOWER_GAP = 8.0  # times the brightest of the rest; lower leaves out a frame's main subject
LOWEST_TOWER = (
    1500.0  # photons a pixel; a fainter object needs the regulariser that it would choose
)
LOWEST_LONE_TOWER = 3e4  # the same on an empty sky, which a fainter one's choice does not harm
LARGEST_TOWER = 0.06  # a share of the sample; more is the frame's subject, and keeps its say
BEYOND_CEILING = 3.0  # a saturated region is taken to be this much brighter than it reads
GLARE, MOST_GLARE = 0.1, 0.5  # left out where it adds this to the usual light, up to that share

# The search. A trial ends after so many iterations or at this relative change: time for accuracy.
NAMED_TRIAL, MODEL_TRIAL = (20, 0.006), (12, 0.012)
MOST_LUCY = 90  # accelerated iterations; more only help bright star fields, slowly
PRIOR_STEPS = 2.0  # a weight this many steps from the first costs half a log-likelihood unit
FIRST_SMOOTH_WEIGHT = {1: 8.0, 2: 8.0, 3: 2.0}  # over Richardson-Lucy's best number of iterations
# For sparse curvature and soft total variation, a factor and a power fitted to the best weights.
# A search round them gains under 0.05 dB, unless the second leads or the sample is small.
FROM_SMOOTH_WEIGHT = (0.3, 0.5), (0.25, 0.7)
EDGES_WEIGHT = 0.25  # higher gives flatter objects, with steps in slopes
SMALL_WEIGHT = 0.15  # below this a first weight is more often too large, so go downward first
WORTH_LOWERING = 1.1  # a low floor is tried, at one more trial, if it adds this much brightness
# Under a widefield PSF it must also lead by this share of its misfit. Lower lets it take up the
# errors of a real PSF, which digs a dark rim; higher takes a thick specimen's haze for a floor.
LEAD_IN_HAZE = 0.5

# The shares of the blend.
CAUTIOUS_MIX = {"lucy": 1.0, "smooth": 1.0, "curvature": 2.0}  # what they are pulled towards
CAUTION = 6.0  # that pull, in units of noise: higher is safer, and gains less on flat objects
SHARE_OUTLIER = 25.0  # a squared miss, in variances, past which a pixel counts for less
LEAST_SHARE = 0.1  # a smaller share is not worth the time of its fit

# The rest also define what stored settings mean. To change one, give recipes a new model.
PACE = 5, 0.4, 2.0  # a primal_dual.Pace; brisker ends sooner, and further from the minimiser
DARK = 0.05  # fainter parts are smoothed as if this bright: lower flattens faint detail
QUADRATIC = 10.0  # a Huber width, relative to the brightness, that is hardly ever reached
POSTFILTER = 0.17  # each of its two outer taps; more gives rounder spots, and less resolution
DARKEST_START = 0.01  # of the brightness; Richardson-Lucy cannot move a zero in x0
FLUX_PRIOR_SPREAD = 0.3  # of the factor that restores flux; lower keeps noise out, and more bias
FLUX_WINDOW_WIDTHS = 3  # of the PSF; narrower restores more, and begins to change shapes
FLUX_LEAST_WINDOW = {1: 63, 2: 15, 3: 7}

# The floor.
SKY_QUANTILE = 0.15  # the surface has this share of the sample below it; higher rises into objects
SKY_FLATTENING = 0.5  # it is used if it narrows the dark places' range to this; higher fits objects
# A sky less far below zero, in units of the noise, is taken as zero. Noise that neighbours share
# makes dark places of its own, and needs the second.
NEGATIVE_SKY = 0.05, 0.6

# Fitting towers.
TOWER_FOOT = 0.02  # of the height nearby, where it ends; lower converges more slowly
TOWER_STEPS = 0.4  # times the root of its peak in photons; more is sharper, and noisier
TOWER_ERROR = 0.03  # of its light; higher hides more of the ground under its wings

# Finding points. Spreads are in variances of the PSF's core: 0.21 is a FWHM a tenth too large.
NARROWEST_PSF = 1.3  # FWHM in pixels; under a narrower PSF a point is a pixel like any other
FAINTEST_POINT = 5.0  # standard deviations; lower finds points in empty sky
FAINTEST_LONE_POINT = 10.0  # outside star fields; fainter ones cannot prove narrow, and cost time
LEAST_SHARPNESS = 0.6  # of a lone point's peak; lower fits more peaks in vain
FAINTEST_COMPANION = 0.1  # of a known point's light; lower takes errors of the PSF for stars
CENSUS = 40  # peaks that tell the population; more tell it better, slowly in 3-D
QUIETING_ROUNDS = 3  # that measure shared noise beside the points; each costs a search for them
SEARCH_ROUNDS, POINT_STEPS = 4, 5  # more resolve larger groups, at a few blurs each
MOST_CLUTTER, MOST_BEND = 0.08, 1.0  # over the peak; higher takes crossings and cusps for points
WIDEST = 0.35  # the spread of a point; higher draws small objects as Gaussians
STANDING_OUT, WIDEST_BRIGHT = (
    0.2,
    0.55,
)  # with this share of that clutter and bend it may be so wide
WIDEST_ROUND = 1.3  # or so wide, if it is also round or a trail; wider objects ring little
THINNEST = 0.15  # the breadth of a trail; higher takes pieces of filaments for points
POINT_SCATTER = 0.1  # how spreads vary among points; higher counts small objects among them
RESOLVED_SPREAD, RESOLVED_SCATTER = 0.6, 0.25  # of the other peaks, in the benchmark's scenes
SUREST_SPREAD = 0.05  # in the usual spread; lower lets one bright star speak for all the beads
PIECE_FLUX, PIECE_BEND = 3.0, 0.3  # higher and lower keep more galaxies whole, and fewer pairs
LEAST_ELONGATION = 0.06  # of a point that is split; lower splits single stars under a poor PSF
PAIR_MISFIT = 0.03  # from which a lone point is split; lower splits trailed stars
CLOSEST_PAIR = 0.2  # in FWHM; closer points are merged
MOST_SATURATED = {1: 32, 2: 32, 3: 8}  # the radius of a saturated point; larger stamps are slow
DEEPEST_SATURATION = 1e-4  # of the PSF's peak; further out its wings are not to be believed
WING_MISFIT = 0.15  # of a saturated point's light; higher takes saturated discs for stars

# Fitting points.
STAMP_WIDTHS = {1: 2.5, 2: 1.8, 3: 1.4}  # radius in FWHM; wider is less noisy, and less local
POINT_MODEL_ERROR = 0.005  # of its light; higher trusts a bright core less than its wings
SETTLED = 0.003  # a step this small ends the fit of even the brightest point
LEAST_LEEWAY = 0.02  # of a star's spread about the usual; higher makes faint fluxes noisy

# The extended light under points.
MISFIT_MARGIN = 3.0  # times a point's misfit counts as noise; lower rings, higher hides its ground
POINT_ERRORS = 0.003, 1.5  # the least and the most that this can be, as shares of its light
POINT_PEDESTAL = 20.0  # photons; up to here its light stays as background, which is exact
GUESS_WINDOWS = 14, 5, 1.7  # in FWHM; wider fills larger holes, and reaches further across tiles
GUESS_WEIGHT = 0.03  # of the smooth guess; lower fills holes more slowly, higher blurs their rims

# Mending.
DETAIL_DEVIATIONS = 3.7  # a residual is restored from here on; lower puts noise into empty sky
DETAIL_STEPS = 4  # more sharpen it further, with more noise
FAINT_LIGHT = 0.5  # of the noise; higher lets the noise of the sky into the flux of faint objects
BALANCE_WIDTHS = 7  # of the PSF, over which flux is kept; narrower adds noise to the sky
