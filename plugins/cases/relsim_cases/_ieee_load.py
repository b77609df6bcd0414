"""The hourly load model of the IEEE Reliability Test System (1979), which the RBTS shares."""

import numpy as np

from relsim_framework import Floats

_WEEKS_PER_MILLE = """
862 900 878 834 880 841 832 806 740 737 715 727 704
750 721 800 754 837 870 880 856 811 900 887 896 861
755 816 801 880 722 776 800 729 726 705 780 695 724
724 743 744 800 881 885 909 940 890 942 970 1000 952
"""
_SEASONS = ["winter"] * 8 + ["mild"] * 9 + ["summer"] * 13 + ["mild"] * 13 + ["winter"] * 9
_DAYS_PER_CENT = 93, 100, 98, 96, 94, 77, 75
_HOURS_PER_CENT = {
    "winter weekday": "67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63",
    "winter weekend": "78 72 68 66 64 65 66 70 80 88 90 91 90 88 87 87 91 100 99 97 94 92 87 81",
    "summer weekday": "64 60 58 56 56 58 64 76 87 95 99 100 99 100 100 97 96 96 93 92 92 93 87 72",
    "summer weekend": "74 70 66 65 64 62 62 66 81 86 91 93 93 92 91 91 92 94 95 95 100 93 88 80",
    "mild weekday": "63 62 60 58 59 65 72 85 95 99 100 99 93 92 90 88 90 92 96 98 96 90 80 70",
    "mild weekend": "75 73 69 66 65 65 68 74 83 89 92 94 91 90 90 86 85 88 92 100 97 95 90 85",
}


def ieee_load() -> Floats:
    """Return 52 weeks of hourly load, per unit of the peak, from a Monday."""
    hours = {day: np.array(text.split(), int) for day, text in _HOURS_PER_CENT.items()}
    # Whole numbers, divided once: rounding must not tip a tie between load and capacity.
    days = [
        int(week) * share * hours[f"{season} {'weekday' if day < 5 else 'weekend'}"]
        for week, season in zip(_WEEKS_PER_MILLE.split(), _SEASONS, strict=True)
        for day, share in enumerate(_DAYS_PER_CENT)
    ]
    return np.asarray(np.concatenate(days) / 1e7)
