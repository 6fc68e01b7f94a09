// Preloaded, this makes a Rust program panic from outside: once the file `break-the-clock` exists, one of
// its main thread's calls for the time fails, which the standard library answers with a panic.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static int is_in_the_program(void *address) {
    Dl_info caller, program;
    return dladdr(address, &caller) && dladdr((void *)getauxval(AT_ENTRY), &program) &&
           caller.dli_fbase == program.dli_fbase;
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    if (gettid() == getpid() && is_in_the_program(__builtin_return_address(0)) && unlink("break-the-clock") == 0) {
        errno = EINVAL;
        return -1;
    }
    return syscall(SYS_clock_gettime, clock, time);
}
