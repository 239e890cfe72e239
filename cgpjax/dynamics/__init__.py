"""System identification: NARX models with a linear part, learnt to simulate well."""
