# The shipped denoiser. docs/denoiser.md is its card.
name: learned
_target_: ecgnoise.denoise
model: null  # the newest when the study began; or denoiser-1, or a file from `ecgnoise train-denoiser`
