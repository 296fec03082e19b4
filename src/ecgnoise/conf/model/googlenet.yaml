defaults:
  - _image

name: googlenet
_target_: ecgnoise.models.backbones.TorchvisionBackbone
architecture: googlenet
input_size: 224
