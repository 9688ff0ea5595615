// A preloaded library that counts a program's heap allocations in the first eight bytes of the file $ALLOCATIONS.

#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

// glibc's own names for the functions that are replaced here.
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *memory, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

static _Atomic uint64_t before_start;
static _Atomic uint64_t *allocations = &before_start;

__attribute__((constructor)) static void share(void) {
    const char *path = getenv("ALLOCATIONS");
    if (!path) abort();
    allocations = mmap(NULL, sizeof *allocations, PROT_READ | PROT_WRITE, MAP_SHARED, open(path, O_RDWR), 0);
    if (allocations == MAP_FAILED) abort();
}

void *malloc(size_t size) {
    ++*allocations;
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size) {
    ++*allocations;
    return __libc_calloc(count, size);
}

void *realloc(void *memory, size_t size) {
    ++*allocations;
    return __libc_realloc(memory, size);
}

int posix_memalign(void **memory, size_t alignment, size_t size) {
    ++*allocations;
    *memory = __libc_memalign(alignment, size);
    return *memory ? 0 : -1;
}
