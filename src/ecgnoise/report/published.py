"""Figures from the papers, to set beside ours."""

# Hatamian et al. (2020), Table 1: F1 in per cent at each strength, from 0 up.
HATAMIAN_STRENGTHS = {"slope": (0, 0.2, 0.4, 0.6, 0.8), "sigma": (0, 20, 40, 60, 80)}
HATAMIAN = {
    ("cnn", "none", "slope"): (80.76, 72.02, 64.89, 60.08, 60.81),
    ("cnn", "none", "sigma"): (80.76, 79.50, 78.63, 82.71, 82.63),
    ("cnn", "gmm", "slope"): (79.91, 77.29, 78.74, 2.06, 2.08),
    ("cnn", "gmm", "sigma"): (79.91, 81.45, 75.38, 84.53, 84.07),
    ("separable_cnn", "none", "slope"): (79.69, 75.54, 82.72, 81.15, 81.79),
    ("separable_cnn", "none", "sigma"): (79.69, 85.73, 77.62, 82.37, 75.89),
    ("separable_cnn", "gmm", "slope"): (82.33, 82.76, 81.22, 81.24, 81.75),
    ("separable_cnn", "gmm", "sigma"): (82.33, 83.95, 81.65, 81.56, 80.55),
}

# Huerta et al. (2021), Table 1, with AlexNet: sensitivity, specificity, accuracy; Normal, AF and Other kept.
HUERTA = {"original": (0.89, 0.87, 0.88, 0.92, 0.88, 0.87), "surrogate": (0.90, 0.90, 0.90, 0.91, 0.89, 0.89)}

# John et al. (2018), Table 1, on their own data: sensitivity, specificity, PPV and AUC.
JOHN = {
    "john_784_2conv": (0.865, 0.954, 0.293, 0.976),
    "john_784_2conv_bn": (0.880, 0.959, 0.317, 0.972),
    "john_784_4conv": (0.867, 0.967, 0.361, 0.983),
    "john_784_4conv_pool": (0.817, 0.978, 0.450, 0.984),
    "john_3000_4conv_pool": (0.873, 0.952, 0.327, 0.975),
    "john_3000_vgg": (0.887, 0.961, 0.378, 0.977),
    "john_3000_resnet": (0.757, 0.984, 0.558, 0.966),
    "john_9000_4conv_pool": (0.796, 0.978, 0.470, 0.956),
}

# Yoon et al. (2019), Table 2, on their own data: sensitivity, specificity, PPV, NPV and F1 at each cutoff.
YOON = {
    0.005: (0.91, 0.76, 0.57, 0.96, 0.70),
    0.05: (0.88, 0.89, 0.74, 0.96, 0.80),
    0.5: (0.76, 0.93, 0.79, 0.92, 0.78),
    0.95: (0.70, 0.96, 0.85, 0.90, 0.77),
    0.995: (0.66, 0.97, 0.89, 0.89, 0.76),
}
