"""The evaluation of the RAISE paper, regenerated and checked."""
