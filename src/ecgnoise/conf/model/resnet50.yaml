defaults:
  - _image

name: resnet50
_target_: ecgnoise.models.backbones.TimmBackbone
architecture: resnet50.a1_in1k
input_size: 224
