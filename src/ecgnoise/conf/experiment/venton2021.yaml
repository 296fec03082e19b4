# @package _global_
# Venton et al. (2021): 6 training conditions × 6 test conditions × 2 transforms × 4 networks × 5 folds.
defaults:
  - override /dataset: cpsc2018

hydra:
  sweeper:
    params:
      model: alexnet,googlenet,vgg16,resnet50
      transform: scalogram,attractor
      noise: raw,clean,bw,em,ma,all
