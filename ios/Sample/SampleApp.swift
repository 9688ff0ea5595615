import SwiftUI

@main
struct SampleApp: App {
    @StateObject private var handset = Handset()

    var body: some Scene {
        WindowGroup { HandsetView(handset: handset) }
    }
}

struct HandsetView: View {
    @ObservedObject var handset: Handset
    @State private var draft = ""

    var body: some View {
        VStack(spacing: 12) {
            HStack {
                Text(handset.status?.bearer?.rawValue ?? "no service")
                Spacer()
                Button("Join") { handset.channel?.join() }
                Button("Leave") { handset.channel?.leave() }
            }
            List {
                Section("Groups") {
                    ForEach(handset.groups) { group in
                        Button(group.name.isEmpty ? group.number : group.name) { handset.select(group.number) }
                            .bold(group.number == handset.status?.group)
                    }
                }
                Section("Messages") {
                    ForEach(handset.lines.indices.reversed(), id: \.self) { Text(handset.lines[$0]) }
                }
            }
            TextField("Message to the group", text: $draft).onSubmit {
                if handset.send(draft) { draft = "" }
            }
            Text(handset.talker)
            TalkButton { isDown in
                if isDown { handset.channel?.press() } else { handset.channel?.release() }
            }
        }
        .padding()
    }
}

struct TalkButton: View {
    let onKey: (Bool) -> Void
    /// SwiftUI resets this when the touch is cancelled too, where `onEnded` would never be called.
    @GestureState private var isDown = false

    var body: some View {
        Circle()
            .fill(isDown ? Color.red : Color.blue)
            .overlay { Text("Hold to talk").foregroundColor(.white) }
            .frame(width: 160, height: 160)
            .gesture(DragGesture(minimumDistance: 0).updating($isDown) { _, isDown, _ in isDown = true })
            .onChange(of: isDown) { onKey($0) }
            .onDisappear { onKey(false) }
    }
}
