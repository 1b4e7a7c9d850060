# Hides the page faults by which BeSS works, and stops at real ones: gdb -x bess.gdb ./program
handle SIGSEGV nostop noprint pass

# The store's faults are protection faults (code 2) between 16 and 82 TiB, where it maps databases.
catch signal SIGSEGV
condition $bpnum $_siginfo.si_code != 2 || (unsigned long long) $_siginfo._sifields._sigfault.si_addr - (16ULL << 40) >= (66ULL << 40)

# One of those is real too if no transaction is running. This needs a library that has not been stripped.
set breakpoint pending on
break bess_foreign_fault
set breakpoint pending auto
