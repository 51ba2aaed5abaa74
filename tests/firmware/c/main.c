/* A C program whose library, be it newlib, newlib-nano or picolibc, allocates from heap.rs. */

#define _GNU_SOURCE
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            printf("line %d: %s\n", __LINE__, #condition);                                         \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)

size_t heap_used(void);

#ifndef __PICOLIBC__
/* newlib's start-up code brings no vector table. */
void _start(void);
__attribute__((section(".vectors"), used)) void *const vectors[] = {(void *)0x20400000, _start};
#endif

int main(void) {
    /* The first output may allocate a buffer that stays. */
    puts("started");
    size_t before = heap_used();

    /* The library's own functions allocate here, and the program frees. */
    char *name = strdup("radio"), *line;
    CHECK(heap_used() == before + 16);
    CHECK(asprintf(&line, "%s %0200d", name, 7) == 206 && malloc_usable_size(line) > 206);
    name = realloc(name, 3000);
    CHECK(strcmp(name, "radio") == 0);
    int *zeros = calloc(10, sizeof(int));
    CHECK(zeros[0] == 0 && zeros[9] == 0);
    void *aligned = memalign(256, 10), *page = valloc(10);
    CHECK(aligned && (uintptr_t)aligned % 256 == 0 && malloc_usable_size(page) == 16);

    struct mallinfo info = mallinfo();
    CHECK(info.uordblks == heap_used() && info.arena == info.uordblks + info.fordblks);
    CHECK(info.arena > 31 * 1024 && info.usmblks >= info.uordblks);
    CHECK(mallopt(-1, 0) == 0 && malloc_trim(0) == 0);

    errno = 0;
    CHECK(malloc(1 << 20) == NULL && errno == 0);
    CHECK(realloc(name, 0) == NULL);
    free(line);
    free(zeros);
    free(aligned);
    free(page);
    CHECK(heap_used() == before);
    malloc_stats();
    exit(0);
}
