"""The model, which is made of a family, a predictor and a sampling design; and their names."""
