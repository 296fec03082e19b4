defaults:
  - _image

name: vgg16
_target_: ecgnoise.models.backbones.TorchvisionBackbone
architecture: vgg16
input_size: 224
