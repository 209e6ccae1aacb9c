/* Watches a CGI script for two things that Perl code can't see: how it meant to end, and whether
 * it has started a process. Only a process that builds one page and then exits does this.
 *
 * The exit status does not tell how a script meant to end. Perl sets it, and then runs destructors,
 * any of which may overwrite it: that of CWB::CQP calls waitpid. */

#include <EXTERN.h>
#include <perl.h>
#include <XSUB.h>
#include <pthread.h>

/* A script that has died has neither reached its last line nor called exit. */
static bool has_finished, has_failed;
static I32 status_before_end_blocks;
static IV forks;

static Perl_ppaddr_t perls_exit, perls_last_line;
static destroyable_proc_t perls_destroy_hook;

static OP *at_last_line(pTHX) {
    has_finished = TRUE;
    return perls_last_line(aTHX);
}

static void after_exit(pTHX_ void *unused) {
    /* END blocks run after a die too. */
    has_finished |= PL_phase < PERL_PHASE_END;
    has_failed |= STATUS_UNIX != 0;
}

static bool is_in_handler(pTHX) {
    /* CGI::Carp calls its handlers from the function that it puts in the place of die. */
    const CV *own_die = get_cv("CORE::GLOBAL::die", 0);
    const PERL_SI *level;
    I32 depth;
    for (level = PL_curstackinfo; level; level = level->si_prev) {
        if (level->si_type == PERLSI_DIEHOOK || level->si_type == PERLSI_WARNHOOK || level->si_type == PERLSI_SIGNAL)
            return TRUE;
        for (depth = 0; depth <= level->si_cxix; depth++)
            if (CxTYPE(&level->si_cxstack[depth]) == CXt_SUB && level->si_cxstack[depth].blk_sub.cv == own_die)
                return TRUE;
    }
    return FALSE;
}

static OP *at_exit(pTHX) {
    /* A handler that prints an error page and exits does not make that page a good one. */
    has_failed |= is_in_handler(aTHX);
    /* It is the first thing to be unwound, and so runs before any destructor. */
    SAVEDESTRUCTOR_X(after_exit, NULL);
    return perls_exit(aTHX);
}

/* An END block can still fail, by dying or by setting the status. */
void cwb_cache_check_end_blocks(void) {
    dTHX;
    if (PL_phase == PERL_PHASE_END && STATUS_UNIX != 0 && STATUS_UNIX != status_before_end_blocks)
        has_failed = TRUE;
}

static bool before_destructor(pTHX_ SV *object) {
    cwb_cache_check_end_blocks();
    return perls_destroy_hook(aTHX_ object);
}

static void before_fork(void) { forks++; }

/* Call before the script is compiled. */
void cwb_cache_watch_script(void) {
    dTHX;
    perls_exit = PL_ppaddr[OP_EXIT];
    PL_ppaddr[OP_EXIT] = at_exit;
    perls_destroy_hook = PL_destroyhook;
    PL_destroyhook = before_destructor;
    if (pthread_atfork(before_fork, NULL, NULL) != 0)
        forks++;
}

/* Call when it has been compiled. */
void cwb_cache_watch_last_line(void) {
    dTHX;
    if (PL_main_root && !perls_last_line) {
        perls_last_line = PL_main_root->op_ppaddr;
        PL_main_root->op_ppaddr = at_last_line;
    }
}

void cwb_cache_begin_end_blocks(void) {
    dTHX;
    status_before_end_blocks = STATUS_UNIX;
}

bool cwb_cache_has_ended_well(void) { return has_finished && !has_failed; }

IV cwb_cache_forks(void) { return forks; }

static void call(pTHX_ void *function) { ((void (*)(void))function)(); }

/* Perl calls `function` after the END blocks and the destructors. */
void cwb_cache_call_last(void (*function)(void)) {
    dTHX;
    call_atexit(call, (void *)function);
}
