/* PERL_GET_CONTEXT is public, but it is a macro, and what it stands for changes with Perl's version
 * and configuration: a function, a thread-local variable or a global. Only C can expand it. */

#include <EXTERN.h>
#include <perl.h>
#include <XSUB.h>

PerlInterpreter *cwb_cache_interpreter(void) { return PERL_GET_CONTEXT; }

/* From Perl 5.44 on, newAV is a macro only. */
AV *cwb_cache_new_list(void) {
    dTHX;
    return (AV *)sv_2mortal((SV *)newAV());
}

/* The two halves of a boot function: see boot.rs. */

void cwb_cache_define(const char *name, XSUBADDR_t function) {
    dTHX;
    newXS(name, function, __FILE__);
}

void cwb_cache_return_true(void) {
    dTHX;
    dXSARGS;
    PERL_UNUSED_VAR(items);
    XSRETURN_YES;
}
