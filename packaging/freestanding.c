// The memory functions that compiled code calls. `make bare` links them in and hides them, so
// that its archive needs no C library and replaces nothing in one.
#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && !defined(__clang__)
// Otherwise each loop would become a call to the function that it is in.
#pragma GCC optimize("no-tree-loop-distribute-patterns")
#endif

void *memcpy(void *restrict to, const void *restrict from, size_t n) {
    for (size_t i = 0; i < n; i++) ((char *)to)[i] = ((const char *)from)[i];
    return to;
}

void *memmove(void *to, const void *from, size_t n) {
    if ((uintptr_t)to < (uintptr_t)from) {
        for (size_t i = 0; i < n; i++) ((char *)to)[i] = ((const char *)from)[i];
    } else {
        while (n--) ((char *)to)[n] = ((const char *)from)[n];
    }
    return to;
}

void *memset(void *to, int byte, size_t n) {
    for (size_t i = 0; i < n; i++) ((char *)to)[i] = (char)byte;
    return to;
}

int memcmp(const void *a, const void *b, size_t n) {
    for (size_t i = 0; i < n; i++) {
        int difference = ((const unsigned char *)a)[i] - ((const unsigned char *)b)[i];
        if (difference) return difference;
    }
    return 0;
}

int bcmp(const void *a, const void *b, size_t n) { return memcmp(a, b, n); }

// The unwind tables of Rust's precompiled core name this. Nothing unwinds, so it is never called.
void rust_eh_personality(void) {}
