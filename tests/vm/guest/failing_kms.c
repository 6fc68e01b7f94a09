// Preloaded, this makes KMS misbehave while a file of the right name is in the current folder.
#define _GNU_SOURCE
#include <errno.h>
#include <linux/ioctl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ATOMIC _IOWR('d', 0xbc, char[56])
#define QUEUE_SEQUENCE _IOWR('d', 0x3c, char[24])
#define GET_BLOB _IOWR('d', 0xac, char[16])
enum { MODE_BYTES = 68, FLIP_EVENT = 0x1, TEST_ONLY = 0x100, NONBLOCK = 0x200 };

static int is_set(const char *fault) { return access(fault, F_OK) == 0; }

// The fault that an atomic commit with these flags meets, as an errno.
static int commit_fault(uint32_t *flags) {
    static _Atomic int stuck, calls;
    if (*flags & TEST_ONLY) return 0;
    if (unlink("stall-a-commit") == 0) sleep(6);
    if (is_set("refuse-commits")) return EINVAL;
    if (is_set("interrupt-commits") && ++calls % 2) return EINTR;
    // As the kernel does after a flip that never finished: only a commit that blocks gets past, slowly.
    if (stuck && *flags & NONBLOCK) return EBUSY;
    if (stuck) {
        if (gettid() == getpid()) abort();
        while (is_set("hold-the-reset")) usleep(10000);
        stuck = 0;
    }
    if (*flags & FLIP_EVENT && unlink("lose-a-flip") == 0) {
        *flags &= ~FLIP_EVENT;
        stuck = 1;
    }
    return 0;
}

struct commit {
    uint32_t flags, object_count;
    uint32_t *objects, *property_counts, *properties;
    uint64_t *values;
};

// Whether any of its values is the id of a mode that is wider than 800 pixels.
static int sets_wide_mode(int fd, const struct commit *commit) {
    const uint64_t *value = commit->values;
    for (uint32_t object = 0; object < commit->object_count; object++) {
        for (uint32_t left = commit->property_counts[object]; left > 0; left--) {
            uint16_t mode[MODE_BYTES / 2];
            struct { uint32_t id, length; uint16_t *data; } blob = {*value++, MODE_BYTES, mode};
            if (syscall(SYS_ioctl, fd, GET_BLOB, &blob) == 0 && blob.length == MODE_BYTES && mode[2] > 800) return 1;
        }
    }
    return 0;
}

int ioctl(int fd, unsigned long request, void *data) {
    if (request == QUEUE_SEQUENCE && is_set("silence-vblank")) return 0;
    int too_wide = request == ATOMIC && is_set("refuse-wide-modes") && sets_wide_mode(fd, data);
    int fault = too_wide ? ENOSPC : request == ATOMIC ? commit_fault(data) : 0;
    if (!fault) return syscall(SYS_ioctl, fd, request, data);
    errno = fault;
    return -1;
}
