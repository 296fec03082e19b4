defaults:
  - _image

name: alexnet
_target_: ecgnoise.models.backbones.TorchvisionBackbone
architecture: alexnet
input_size: 227
