"""What a plot shows."""


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}
