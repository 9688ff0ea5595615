use super::PositionError;

/// The LTE cell that serves the terminal (its ECGI).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cell([u8; 7]);

impl Cell {
    /// `plmn` is the country's three digits and the network's two or three, such as `"46000"`.
    /// `eci` is the cell's 28-bit identity.
    pub fn new(plmn: &str, eci: u32) -> Result<Self, PositionError> {
        let digits: Option<Vec<u8>> =
            plmn.trim().chars().take(7).map(|digit| Some(digit.to_digit(10)? as u8)).collect();
        let (mcc, mnc) = match digits.as_deref() {
            Some(&[a, b, c, d, e]) => ([a, b, c], [d, e, 0xF]),
            Some(&[a, b, c, d, e, f]) => ([a, b, c], [d, e, f]),
            _ => {
                let (expected, found) =
                    ("5 or 6 digits, such as 46000", crate::text::excerpt(plmn));
                return Err(PositionError { field: "plmn", expected, found: format!("{found:?}") });
            }
        };
        if eci >> 28 != 0 {
            let expected = "from 0 to 268435455";
            return Err(PositionError { field: "eci", expected, found: eci.to_string() });
        }
        let [a, b, c, d] = eci.to_be_bytes();
        Ok(Self([mcc[1] << 4 | mcc[0], mnc[2] << 4 | mcc[2], mnc[1] << 4 | mnc[0], a, b, c, d]))
    }

    /// The seven octets of B-TrunC TS 02.014, 7.2.
    #[doc(hidden)]
    pub fn to_bytes(self) -> [u8; 7] {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_swapped_in_pairs_and_a_short_network_code_is_filled() {
        let coded = |plmn, eci| hex::encode(Cell::new(plmn, eci).unwrap().to_bytes());
        assert_eq!(coded("46001", 0x0ABC_DEF1), "64f0100abcdef1");
        assert_eq!(coded("123456", 1), "21635400000001");
    }

    #[test]
    fn an_invalid_cell_is_refused_with_the_name_of_the_field() {
        for plmn in ["", "4600", "4600000", "460-00", "４６０００"] {
            assert!(Cell::new(plmn, 1).unwrap_err().to_string().starts_with("plmn must be 5 or 6"));
        }
        assert!(Cell::new("46000", (1 << 28) - 1).is_ok());
        assert!(Cell::new("46000", 1 << 28).unwrap_err().to_string().starts_with("eci must be"));
    }
}
