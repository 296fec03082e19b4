defaults:
  - _image

name: resnet18
_target_: ecgnoise.models.backbones.TimmBackbone
architecture: resnet18.a1_in1k
input_size: 224
