# The chosen noise. The name of any noise works too, as in train_on=clean.
name: ${noise.name}
