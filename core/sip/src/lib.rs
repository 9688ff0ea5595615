//! Internal to `epoc`: SIP transactions and dialogs over UDP, without I/O.
