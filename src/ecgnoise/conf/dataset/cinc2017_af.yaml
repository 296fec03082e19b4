# Challenge 2017, Normal against AF: the first 30 s.
defaults:
  - cinc2017

classes: [Normal, AF]
seconds: 30
