//! Binder protocol version 8, with the names of `<linux/android/binder.h>`.

use std::mem::size_of;
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub const PROTOCOL_VERSION: i32 = 8;

const NONE: u32 = 0;
const WRITE: u32 = 1;
const READ: u32 = 2;

const fn code(direction: u32, kind: u8, number: u32, size: usize) -> u32 {
    direction << 30 | (size as u32) << 16 | (kind as u32) << 8 | number
}

/// The size of the argument that follows a `BC_` or `BR_` code, which the code itself holds.
pub const fn argument_size(code: u32) -> usize {
    (code >> 16 & 0x3fff) as usize
}

/// The type byte of every Binder ioctl.
pub const IOCTL_TYPE: u8 = b'b';
pub const BINDER_WRITE_READ: u32 = code(READ | WRITE, IOCTL_TYPE, 1, size_of::<WriteRead>());
pub const BINDER_SET_MAX_THREADS: u32 = code(WRITE, IOCTL_TYPE, 5, 4);
pub const BINDER_SET_CONTEXT_MGR: u32 = code(WRITE, IOCTL_TYPE, 7, 4);
pub const BINDER_THREAD_EXIT: u32 = code(WRITE, IOCTL_TYPE, 8, 4);
pub const BINDER_VERSION: u32 = code(READ | WRITE, IOCTL_TYPE, 9, 4);
pub const BINDER_GET_NODE_DEBUG_INFO: u32 = code(READ | WRITE, IOCTL_TYPE, 11, 24);
pub const BINDER_GET_NODE_INFO_FOR_REF: u32 = code(READ | WRITE, IOCTL_TYPE, 12, 24);
pub const BINDER_SET_CONTEXT_MGR_EXT: u32 = code(WRITE, IOCTL_TYPE, 13, size_of::<FlatObject>());
pub const BINDER_FREEZE: u32 = code(WRITE, IOCTL_TYPE, 14, 12);
pub const BINDER_GET_FROZEN_INFO: u32 = code(READ | WRITE, IOCTL_TYPE, 15, 12);
pub const BINDER_ENABLE_ONEWAY_SPAM_DETECTION: u32 = code(WRITE, IOCTL_TYPE, 16, 4);
pub const BINDER_GET_EXTENDED_ERROR: u32 = code(READ | WRITE, IOCTL_TYPE, 17, 12);

const TRANSACTION: usize = size_of::<TransactionData>();

pub const BC_TRANSACTION: u32 = code(WRITE, b'c', 0, TRANSACTION);
pub const BC_REPLY: u32 = code(WRITE, b'c', 1, TRANSACTION);
pub const BC_FREE_BUFFER: u32 = code(WRITE, b'c', 3, 8);
pub const BC_INCREFS: u32 = code(WRITE, b'c', 4, 4);
pub const BC_ACQUIRE: u32 = code(WRITE, b'c', 5, 4);
pub const BC_RELEASE: u32 = code(WRITE, b'c', 6, 4);
pub const BC_DECREFS: u32 = code(WRITE, b'c', 7, 4);
pub const BC_INCREFS_DONE: u32 = code(WRITE, b'c', 8, 16);
pub const BC_ACQUIRE_DONE: u32 = code(WRITE, b'c', 9, 16);
pub const BC_REGISTER_LOOPER: u32 = code(NONE, b'c', 11, 0);
pub const BC_ENTER_LOOPER: u32 = code(NONE, b'c', 12, 0);
pub const BC_EXIT_LOOPER: u32 = code(NONE, b'c', 13, 0);
pub const BC_REQUEST_DEATH_NOTIFICATION: u32 = code(WRITE, b'c', 14, 12);
pub const BC_CLEAR_DEATH_NOTIFICATION: u32 = code(WRITE, b'c', 15, 12);
pub const BC_DEAD_BINDER_DONE: u32 = code(WRITE, b'c', 16, 8);
pub const BC_TRANSACTION_SG: u32 = code(WRITE, b'c', 17, TRANSACTION + 8);
pub const BC_REPLY_SG: u32 = code(WRITE, b'c', 18, TRANSACTION + 8);
pub const BC_REQUEST_FREEZE_NOTIFICATION: u32 = code(WRITE, b'c', 19, 12);
pub const BC_CLEAR_FREEZE_NOTIFICATION: u32 = code(WRITE, b'c', 20, 12);
pub const BC_FREEZE_NOTIFICATION_DONE: u32 = code(WRITE, b'c', 21, 8);

pub const BR_ERROR: u32 = code(READ, b'r', 0, 4);
pub const BR_OK: u32 = code(NONE, b'r', 1, 0);
pub const BR_TRANSACTION: u32 = code(READ, b'r', 2, TRANSACTION);
pub const BR_TRANSACTION_SEC_CTX: u32 = code(READ, b'r', 2, TRANSACTION + 8);
pub const BR_REPLY: u32 = code(READ, b'r', 3, TRANSACTION);
pub const BR_DEAD_REPLY: u32 = code(NONE, b'r', 5, 0);
pub const BR_TRANSACTION_COMPLETE: u32 = code(NONE, b'r', 6, 0);
pub const BR_INCREFS: u32 = code(READ, b'r', 7, 16);
pub const BR_ACQUIRE: u32 = code(READ, b'r', 8, 16);
pub const BR_RELEASE: u32 = code(READ, b'r', 9, 16);
pub const BR_DECREFS: u32 = code(READ, b'r', 10, 16);
pub const BR_NOOP: u32 = code(NONE, b'r', 12, 0);
pub const BR_SPAWN_LOOPER: u32 = code(NONE, b'r', 13, 0);
pub const BR_DEAD_BINDER: u32 = code(READ, b'r', 15, 8);
pub const BR_CLEAR_DEATH_NOTIFICATION_DONE: u32 = code(READ, b'r', 16, 8);
pub const BR_FAILED_REPLY: u32 = code(NONE, b'r', 17, 0);
pub const BR_FROZEN_REPLY: u32 = code(NONE, b'r', 18, 0);
pub const BR_ONEWAY_SPAM_SUSPECT: u32 = code(NONE, b'r', 19, 0);
pub const BR_TRANSACTION_PENDING_FROZEN: u32 = code(NONE, b'r', 20, 0);
pub const BR_FROZEN_BINDER: u32 = code(READ, b'r', 21, 16);
pub const BR_CLEAR_FREEZE_NOTIFICATION_DONE: u32 = code(READ, b'r', 22, 8);

pub const BINDER_TYPE_BINDER: u32 = u32::from_be_bytes(*b"sb*\x85");
pub const BINDER_TYPE_WEAK_BINDER: u32 = u32::from_be_bytes(*b"wb*\x85");
pub const BINDER_TYPE_HANDLE: u32 = u32::from_be_bytes(*b"sh*\x85");
pub const BINDER_TYPE_WEAK_HANDLE: u32 = u32::from_be_bytes(*b"wh*\x85");
pub const BINDER_TYPE_FD: u32 = u32::from_be_bytes(*b"fd*\x85");
pub const BINDER_TYPE_FDA: u32 = u32::from_be_bytes(*b"fda\x85");
pub const BINDER_TYPE_PTR: u32 = u32::from_be_bytes(*b"pt*\x85");

pub const FLAT_BINDER_FLAG_ACCEPTS_FDS: u32 = 0x100;
pub const FLAT_BINDER_FLAG_TXN_SECURITY_CTX: u32 = 0x1000;
pub const BINDER_BUFFER_FLAG_HAS_PARENT: u32 = 1;

pub const TF_ONE_WAY: u32 = 0x01;
pub const TF_STATUS_CODE: u32 = 0x08;
pub const TF_ACCEPT_FDS: u32 = 0x10;
pub const TF_CLEAR_BUF: u32 = 0x20;
pub const TF_UPDATE_TXN: u32 = 0x40;

macro_rules! wire_structs {
    ($($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
        #[repr(C)]
        pub struct $name { $(pub $field: $type),* }
    )*};
}

wire_structs! {
    /// `binder_write_read`
    WriteRead {
        write_size: u64, write_consumed: u64, write_buffer: u64,
        read_size: u64, read_consumed: u64, read_buffer: u64
    }
    /// `binder_transaction_data`. `target` is a handle going out and a pointer coming in.
    TransactionData {
        target: u64, cookie: u64, code: u32, flags: u32, sender_pid: i32, sender_euid: u32,
        data_size: u64, offsets_size: u64, buffer: u64, offsets: u64
    }
    /// `flat_binder_object` and `binder_fd_object`. `value` is a pointer, handle or descriptor.
    FlatObject { kind: u32, flags: u32, value: u64, cookie: u64 }
    /// `binder_buffer_object`
    BufferObject { kind: u32, flags: u32, buffer: u64, length: u64, parent: u64, parent_offset: u64 }
    /// `binder_fd_array_object`
    FdArrayObject { kind: u32, pad: u32, num_fds: u64, parent: u64, parent_offset: u64 }
    /// `binder_ptr_cookie`
    PtrCookie { ptr: u64, cookie: u64 }
    /// `binder_node_debug_info`
    NodeDebugInfo { ptr: u64, cookie: u64, has_strong_ref: u32, has_weak_ref: u32 }
    /// `binder_node_info_for_ref`
    NodeInfoForRef { handle: u32, strong_count: u32, weak_count: u32, reserved: [u32; 3] }
    /// `binder_extended_error`
    ExtendedError { id: u32, command: u32, param: i32 }
}
