"""Judges each station by the strokes that its neighbours saw. Pure code: `assessment.assess` is the way in."""
