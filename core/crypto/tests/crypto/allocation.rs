use epoc_crypto::{CryptoModule, Scope};

use crate::{GROUP, ME, PEER, counting::allocations, module, number};

#[test]
fn voice_allocates_nothing_once_the_buffers_have_grown() {
    let (talker, listener) = (module(PEER), module(ME));
    let scope = Scope::Voice { group: number(GROUP) };
    let (mut sealed, mut clear) = (Vec::new(), Vec::new());
    let mut allocations_of_a_packet = || {
        let before = allocations();
        sealed.clear();
        clear.clear();
        talker.protect(scope, &[7; 160], &mut sealed).unwrap();
        listener.open(scope, &sealed, &mut clear).unwrap();
        allocations() - before
    };
    assert_ne!(allocations_of_a_packet(), 0);
    assert_eq!((0..500).map(|_| allocations_of_a_packet()).sum::<usize>(), 0);
}
