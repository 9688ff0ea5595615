import Epoc
import Foundation

/// A crypto module in Swift that authenticates as `docs/security.md` says.
/// It allows replays, and its cipher only scrambles.
final class LabCryptoModule: CryptoModule {
    let calls = Locked<[String]>([])
    private let number: String
    private let encrypts: Bool
    private let accepted = Locked<Challenge?>(nil)
    let restored = Locked(Data())

    init(_ number: String, encrypts: Bool = false) { (self.number, self.encrypts) = (number, encrypts) }

    func answerChallenge(_ challenge: Challenge) throws -> Data {
        try check(challenge.systemCode, mac("TS", challenge).prefix(3))
        accepted.with { $0 = challenge }
        return terminalCode(challenge)
    }

    func confirmSystem(_ challenge: Challenge, code: Data) throws {
        try check(code, mac("CONF", challenge).prefix(3))
        calls.with { $0.append("confirm") }
    }

    func checkToken(_ token: Data, for order: ControlOrder) throws {
        guard let challenge = accepted.with({ $0 }) else { throw CryptoError.notAuthentic }
        try check(token, mac("\(order)", challenge).prefix(5))
    }

    func erase() { calls.with { $0.append("erase") } }

    func hasKey(for scope: Scope) -> Bool { encrypts }

    func protect(_ clear: Data, for scope: Scope) -> Data {
        calls.with { $0.append("protect \(scope.from ?? "voice") \(scope.to)") }
        return Data(clear.map { ~$0 })
    }

    func open(_ sealed: Data, for scope: Scope) -> Data { Data(sealed.map { ~$0 }) }

    func memory() -> Data { accepted.with { $0?.rand } ?? restored.with { $0 } }

    func restore(_ memory: Data) { restored.with { $0 = memory } }

    /// What the network would issue for this module.
    func vector(sequence: Int) -> AuthenticationVector {
        let rand = Data(repeating: UInt8(truncatingIfNeeded: sequence), count: 10)
        let draft = Challenge(rand: rand, sequence: sequence, systemCode: Data())
        func code(_ label: String, _ count: Int) -> Data { Data(mac(label, draft).prefix(count)) }
        return AuthenticationVector(
            challenge: Challenge(rand: rand, sequence: sequence, systemCode: code("TS", 3)),
            terminalCode: terminalCode(draft), confirmation: code("CONF", 3),
            stunToken: code("stun", 5), killToken: code("kill", 5), reviveToken: code("revive", 5))
    }

    private func terminalCode(_ challenge: Challenge) -> Data {
        var code = Array(mac("MS", challenge).prefix(5))
        code[0] &= 0x3F
        return Data(code)
    }

    /// Codes compare as numbers.
    private func check(_ code: Data, _ expected: ArraySlice<UInt8>) throws {
        guard code.drop(while: { $0 == 0 }).elementsEqual(expected.drop { $0 == 0 }) else {
            throw CryptoError.notAuthentic
        }
    }

    /// HMAC-SHA256. The simulator's key for a user is their number, read as 32 hex digits.
    private func mac(_ label: String, _ challenge: Challenge) -> [UInt8] {
        let key = bytes(UInt64(0)) + bytes(UInt64(number, radix: 16) ?? 0) + [UInt8](repeating: 0, count: 48)
        let message = Array("\(label)\0\(number)\0".utf8) + [UInt8](challenge.rand) + bytes(UInt16(challenge.sequence))
        return sha256(key.map { $0 ^ 0x5C } + sha256(key.map { $0 ^ 0x36 } + message))
    }
}

private func bytes(_ number: some FixedWidthInteger) -> [UInt8] { withUnsafeBytes(of: number.bigEndian, Array.init) }

private let primes: [Int] = (2...311).filter { number in !(2..<number).contains(where: number.isMultiple) }

private func fraction(_ root: Double) -> UInt32 { UInt32((root - root.rounded(.down)) * 0x1p32) }

/// FIPS 180-4, since Linux has no CryptoKit.
private func sha256(_ message: [UInt8]) -> [UInt8] {
    func turn(_ word: UInt32, _ counts: UInt32...) -> UInt32 {
        counts.reduce(0) { $0 ^ (word >> $1 | word << (32 - $1)) }
    }
    func sum(_ words: UInt32...) -> UInt32 { words.reduce(0, &+) }

    var hash = primes.prefix(8).map { fraction(sqrt(Double($0))) }
    var padded = message + [0x80]
    while padded.count % 64 != 56 { padded.append(0) }
    padded += bytes(UInt64(message.count * 8))

    for block in stride(from: 0, to: padded.count, by: 64) {
        var words: [UInt32] = stride(from: block, to: block + 64, by: 4).map { start in
            padded[start..<start + 4].reduce(0) { (word: UInt32, byte) in word << 8 | UInt32(byte) }
        }
        for index in 16..<64 {
            let (old, new) = (words[index - 15], words[index - 2])
            words.append(
                sum(words[index - 16], turn(old, 7, 18) ^ (old >> 3), words[index - 7], turn(new, 17, 19) ^ (new >> 10))
            )
        }
        var state = hash
        for (word, prime) in zip(words, primes) {
            let (a, b, c, e, f, g) = (state[0], state[1], state[2], state[4], state[5], state[6])
            let choice: UInt32 = (e & f) ^ (~e & g)
            let majority: UInt32 = (a & (b ^ c)) ^ (b & c)
            let mixed = sum(state.removeLast(), turn(e, 6, 11, 25), choice, fraction(cbrt(Double(prime))), word)
            state[3] &+= mixed
            state.insert(sum(mixed, turn(a, 2, 13, 22), majority), at: 0)
        }
        hash = zip(hash, state).map(&+)
    }
    return hash.flatMap { bytes($0) }
}
