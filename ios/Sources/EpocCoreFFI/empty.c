// SwiftPM wants a source file in a C target. The functions are in the Rust library.
#include "EpocSound.h"
