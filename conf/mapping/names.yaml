path: null  # a CSV of series, source, target and perhaps share, for series whose names give no nodes
random: null  # draw two nodes for each other series; null does so only for data=alibaba
scale: null  # Mbit/s for each unit of a series; null is 1, or for data=alibaba what makes the mean series 100
