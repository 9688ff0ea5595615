//! Internal to `epoc`: codecs, capture, playout and audio devices.
