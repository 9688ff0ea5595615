//! Internal to `epoc`: the road that voice takes between the engine and the audio devices.
