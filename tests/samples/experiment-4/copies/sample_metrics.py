def width(F, front):
    return -(F[:, 0].max() - F[:, 0].min())
