"""The colours that the map, the charts and the QGIS styles share.

They come from Okabe and Ito's set for colour-blind readers. Covered against not covered, the contrast that
matters most, is blue against warm grey, which differ in lightness too and so survive a print in grey.
"""

STATIC = "#D55E00"
TRANSIT = "#009E73"
CONTROLLED = "#A8428A"  # the set's reddish purple, darkened to stand apart from its green
EXISTING = "#333333"
UNIT_COLOURS = {"static": STATIC, "transit": TRANSIT, "controlled": CONTROLLED, "existing": EXISTING}

COVERED = "#0072B2"
PARTLY_COVERED = "#56B4E9"
NOT_COVERED = "#BDB7AE"

REACH = "#F1C9AA"  # a tint of STATIC
BUILDING = "#E4E0D8"  # paler than any road
TRENCH = "#5C3A1E"
ZONE = "#E69F00"
EXCLUDED = "#6B6B6B"

SHARES = ("#E3EFF8", COVERED)  # of districts, from least to most
UNMET = "#B3261E"
CORRIDOR = "#E8D44D"
POINT = "#1D2329"
GONE = "#6B6B6B"  # a pole of the last plan that this one does not have

# In a comparison: each plan's own, and what all or some of them share.
PLANS = (STATIC, TRANSIT, CONTROLLED, ZONE, "#5B4BB7", "#7A5230")
SHARED = "#0B3C5D"
PARTLY_SHARED = "#8D949B"

BASIS_COLOURS = {"measured": COVERED, "inferred": ZONE, "estimated": NOT_COVERED}
