// The app's own crypto module, vocoder and storage.
import Epoc
import Foundation

func bytes(_ text: String) -> Data { Data(text.utf8) }

/// What a network that knows ``Card`` sends.
func challenge(_ sequence: Int) -> Challenge {
    Challenge(rand: bytes("rand!"), sequence: sequence, systemCode: bytes("sys"))
}

/// A crypto module with fixed codes, whose cipher inverts each bit.
struct Card: CryptoModule {
    let calls = Inbox<String>()

    func answerChallenge(_ challenge: Challenge) throws -> Data {
        try verify(challenge.rand + challenge.systemCode, "rand!sys")
        guard challenge.sequence > 0 else { throw CryptoError.outOfSequence }
        return bytes("proof")
    }

    func confirmSystem(_ challenge: Challenge, code: Data) throws { try verify(code, "con") }

    func checkToken(_ token: Data, for order: ControlOrder) throws {
        // This enum is closed, so an app needs no `default`.
        switch order {
        case .stun: try verify(token, "stun")
        case .kill: try verify(token, "kill")
        case .revive: try verify(token, "revive")
        }
    }

    func erase() throws { calls.add("erase") }

    func hasKey(for scope: Scope) throws -> Bool { scope.from != scope.to }

    func protect(_ clear: Data, for scope: Scope) throws -> Data { Data(clear.map { ~$0 }) }

    func open(_ sealed: Data, for scope: Scope) throws -> Data {
        calls.add("open")
        return Data(sealed.map { ~$0 })
    }

    func memory() -> Data { bytes("counters") }

    func restore(_ memory: Data) throws {
        try verify(memory, "counters")
        calls.add("restore")
    }

    private func verify(_ given: Data, _ wanted: String) throws {
        guard given == bytes(wanted) else { throw CryptoError.notAuthentic }
    }
}

/// A vocoder that keeps the top byte of each sample.
struct TopByte: Vocoder, SpeechEncoder, SpeechDecoder {
    let name = "TOP8"
    let frameMs = 20
    let frameSize: Int? = 160
    let parameters = ""
    let clockRate = 8000
    let inPause = false

    func encoder(parameters: String) throws -> any SpeechEncoder { self }
    func decoder(parameters: String) throws -> any SpeechDecoder { self }
    func samples(in packet: Data, parameters: String) -> Int? { packet.count }
    func encode(_ speech: [Int16]) throws -> Data { Data(speech.map { UInt8(truncatingIfNeeded: $0 >> 8) }) }
    func adapt(to received: Data) {}
    func decode(_ coded: Data, samples: Int) throws -> [Int16] { coded.map { Int16(Int8(bitPattern: $0)) << 8 } }
    func conceal(next: Data?, samples: Int) throws -> [Int16]? { nil }
}

struct DictionaryStorage: Storage {
    private let records = Shared<[String: Data]>([:])

    func load(_ name: String) throws -> Data? { records.with { $0[name] } }
    func store(_ bytes: Data, as name: String) throws { records.with { $0[name] = bytes } }
    func remove(_ name: String) throws { records.with { $0[name] = nil } }
}
