//! Identification of terminals behind one NAT.

use epoc_wire::CallKind;

use crate::{
    phone::Phone,
    rig::{Rig, no_auth, user},
};

/// Alpha has sent one packet to these listeners, who share one public IP address and one private
/// address.
fn behind_nat(listeners: &[usize]) -> Rig {
    let mut rig = Rig::with(no_auth(), &[], &[0]);
    for &index in listeners {
        let mut phone = Phone::new(index);
        phone.private = ([10, 0, 0, 2], 9000).into();
        rig.add_phone(phone);
    }
    rig.on(0, |phone| phone.call(CallKind::Normal, true));
    rig.on(0, |phone| phone.open_ports(""));
    rig.on(0, |phone| phone.send_voice(1));
    rig
}

#[test]
fn a_lone_listener_is_found_and_followed_to_a_new_port() {
    let mut rig = behind_nat(&[1]);
    rig.on(1, |phone| phone.open_ports("anonymous"));
    assert_eq!(rig.phone(1).floor_messages(), ["taken Alpha"]);
    rig.phone(1).public.set_port(7000);
    rig.on(1, |phone| phone.open_ports("anonymous"));
    rig.on(0, |phone| phone.send_voice(2));
    assert_eq!(rig.phone(1).packet_numbers(), [1, 2]);
    rig.finish();
}

#[test]
fn terminals_behind_one_nat_are_identified_by_cname_or_elimination_only() {
    let mut rig = behind_nat(&[1, 2, 3]);
    rig.on(1, |phone| phone.open_ports("anonymous"));
    rig.on(2, |phone| phone.open_ports(&format!("{}@10.0.0.2", user(2))));
    assert_eq!([1, 2].map(|index| rig.phone(index).voice.len()), [0, 1]);
    rig.on(3, |phone| phone.open_ports(user(3).as_str()));
    assert_eq!([1, 2, 3].map(|index| rig.phone(index).packet_numbers()), [[1], [1], [1]]);
    rig.on(0, |phone| phone.release(Some(1)));
    rig.on(1, Phone::press);
    assert_eq!(rig.talker().unwrap().0, user(1));
    rig.finish();
}
