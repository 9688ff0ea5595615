/// Our proof, and the one that the server must give in return.
pub(super) struct Answer {
    pub(super) response: String,
    pub(super) proof: String,
}
