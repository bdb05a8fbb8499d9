"""What the paper sets and prints. Its results are only shown beside ours, and feed no solve."""

SIZES = range(20, 181, 20)
SWEEPS = {
    "cash": ("cash.initial", [10_000, 15_000, 20_000, 25_000, 40_000]),
    "delay": ("cash.receipt_delay", [0, 1, 2, 3, 4]),
    "overhead": ("cash.overhead", [0, 1000, 2000, 3000, 4000]),
    "pattern": ("demand.pattern", ["000000", "000011", "110000", "111111"]),
}
FIGURE_3 = ("cash", "delay", "overhead")

# By loan, the tree of the plan, and the tree that it is valued on.
TABLE_5 = {
    False: [[46067, 46092, 46061], [46116, 46173, 46024], [46117, 46126, 46131]],
    True: [[46200, 46223, 46193], [46246, 46306, 46202], [46247, 46258, 46263]],
}

# The plotted points are not published, so the axes are all there is to compare with.
FIGURE_2_AXES = {False: "46,200 to 47,000", True: "46,500 to 48,000"}
FIGURE_3_AXES = {"vss": "to 80,000", "evpi": "to 600"}
FIGURE_4_AXES = {"cash": "to 6%", "delay": "to 10%", "overhead": "to 0.4%", "pattern": "to 1%"}
