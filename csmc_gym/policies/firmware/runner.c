/* Runs a user's control step for many episodes. Each episode has its own copy of all the memory that this library can
 * write, so static and global variables are an episode's own, and pointers into its state stay valid. */
#include <setjmp.h>
#include <signal.h>
#include <string.h>

#ifdef _WIN32
#define PUBLIC __declspec(dllexport)
#define sigjmp_buf jmp_buf
#define sigsetjmp(place, mask) setjmp(place)
#define siglongjmp longjmp
#else
#define PUBLIC __attribute__((visibility("default")))
#endif

extern const int csmc_loop_legs;
extern const double csmc_loop_TS, csmc_loop_DELAY;
void *csmc_loop_state(unsigned long *size);
void csmc_loop_init(void);
void csmc_loop_step(const float *in, unsigned short period, double *compare);

#ifdef __ELF__
#include <link.h>
#define COPIES_STATICS 1
extern const ElfW(Ehdr) __ehdr_start __attribute__((visibility("hidden")));

/* The writable segments, without the tables that the loader makes read-only. */
static char *find_memory(unsigned long *size)
{
    const ElfW(Phdr) *segments = (const ElfW(Phdr) *)((const char *)&__ehdr_start + __ehdr_start.e_phoff);
    unsigned long start = 0, end = 0;
    for (int k = 0; k < __ehdr_start.e_phnum; k++)
        if (segments[k].p_type == PT_LOAD && segments[k].p_flags & PF_W)
            start = segments[k].p_vaddr, end = start + segments[k].p_memsz;
    for (int k = 0; k < __ehdr_start.e_phnum; k++)
        if (segments[k].p_type == PT_GNU_RELRO && segments[k].p_vaddr + segments[k].p_memsz > start)
            start = segments[k].p_vaddr + segments[k].p_memsz;
    *size = end - start;
    return (char *)&__ehdr_start + start;
}
#else
#define COPIES_STATICS 0
#define find_memory csmc_loop_state
#endif

static sigjmp_buf *volatile way_out;

static void crashed(int number) { siglongjmp(*way_out, number); }

/* Gives the size of an episode's memory, the legs, the period, the delay, and whether statics are in that memory. */
PUBLIC void *csmc_describe(double *facts)
{
    unsigned long size;
    void *memory = find_memory(&size);
    facts[0] = size, facts[1] = csmc_loop_legs, facts[2] = csmc_loop_TS, facts[3] = csmc_loop_DELAY;
    facts[4] = COPIES_STATICS;
    return memory;
}

/* One sample of each episode. One that starts takes `fresh` as its memory. Returns the signal of a crash, or 0. */
PUBLIC int csmc_run(int count, int width, int period, const float *inputs, const char *starts, const char *fresh,
                    const char *before, char *after, double *compare)
{
    sigjmp_buf place;
    unsigned long size;
    char *const memory = find_memory(&size);
#ifndef _WIN32
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT};
    enum { FAULTS = sizeof faults / sizeof faults[0] };
    struct sigaction ours = {.sa_handler = crashed}, theirs[FAULTS];
    for (int k = 0; k < FAULTS; k++) sigaction(faults[k], &ours, &theirs[k]);
#endif
    const int crash = sigsetjmp(place, 1);
    for (size_t k = 0; !crash && k < (size_t)count; k++) {
        memcpy(memory, starts[k] ? fresh : before + k * size, size);
        way_out = &place;
        if (starts[k]) csmc_loop_init();
        csmc_loop_step(inputs + k * width, (unsigned short)period, compare + k * csmc_loop_legs);
        way_out = 0;
        memcpy(after + k * size, memory, size);
    }
#ifndef _WIN32
    for (int k = 0; k < FAULTS; k++) sigaction(faults[k], &theirs[k], 0);
#endif
    return crash;
}
