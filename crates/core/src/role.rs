//! What a frame means in its conversation, in the same terms for every protocol.

named_enum! {
    /// A frame's part in its conversation.
    Role {
        /// A command, valid or damaged.
        Request = "request",
        /// The reply to a request, or the last of its replies. The request may be missing.
        Reply = "reply",
        /// A reply that more replies to the same request will follow, as in a list.
        Item = "item",
        /// A reply of a stream, which goes on until the host ends it.
        Stream = "stream",
        /// What a reader sends unasked, such as a tag's ID.
        Report = "report",
        /// A copy of a request that an adapter or a tty made.
        Loopback = "loopback",
        /// A reader's echo of what the host typed.
        Echo = "echo",
        /// A reader's prompt. It is also the reply if the frame has a `request`.
        Prompt = "prompt",
        /// A character that aborts the line being typed.
        Escape = "escape",
        /// Typing that was aborted before its end.
        Aborted = "aborted",
        /// A line with nothing on it.
        EmptyLine = "empty-line",
        /// Bytes that belong to no frame.
        Unframed = "unframed",
        /// A line event or a comment, which has no bytes.
        Event = "event",
    }
}

impl Role {
    /// Whether it is a reply of any kind.
    pub fn is_reply(self) -> bool {
        matches!(self, Role::Reply | Role::Item | Role::Stream)
    }
}

named_enum! {
    /// What a command does. A reply has the action of its request.
    Action {
        /// None of the actions below.
        Other = "other",
        /// Reads the ID of a tag, or the IDs of all tags.
        Identify = "identify",
        /// Selects a tag, or logs in to it.
        Select = "select",
        /// Proves a key to the selected tag.
        Authenticate = "authenticate",
        /// Reads a tag's memory.
        Read = "read",
        /// Writes a tag's memory.
        Write = "write",
        /// Silences a tag until it leaves the field.
        Halt = "halt",
        /// Switches the field off until further notice.
        FieldOff = "field-off",
        /// Switches the field on.
        FieldOn = "field-on",
        /// Switches the field off for a moment, which wakes halted tags.
        FieldReset = "field-reset",
        /// Restarts the reader.
        Reset = "reset",
        /// Ends a command that waits for a tag.
        Stop = "stop",
    }
}

named_enum! {
    /// What a status says happened.
    StatusClass {
        /// The command succeeded.
        Ok = "ok",
        /// No tag answered, which an idle line says all day and is no fault.
        NoTag = "no-tag",
        /// A key or password did not fit.
        AuthFailed = "auth-failed",
        /// The command needs an authentication first.
        NotAuthenticated = "not-authenticated",
        /// The tag had too little energy to program its memory.
        WeakField = "weak-field",
        /// The answers of several tags could not be told apart.
        Collision = "collision",
        /// The antenna is overloaded.
        Overload = "overload",
        /// The reader's own hardware or firmware failed.
        ReaderFault = "reader-fault",
        /// The reader made no sense of the request, and did not run it.
        Rejected = "rejected",
        /// Any other failure.
        Failed = "failed",
    }
}
