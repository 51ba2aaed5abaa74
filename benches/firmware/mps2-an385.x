/* QEMU loads every section where it runs, into zeroed memory, so there is no start-up code.
   The host loads the workload at 0x00100000, and the heap has the 16 MiB at 0x21000000. */
MEMORY
{
  CODE : ORIGIN = 0x00000000, LENGTH = 1M
  RAM  : ORIGIN = 0x20000000, LENGTH = 4M
}

ENTRY(reset);
EXTERN(fault);

SECTIONS
{
  .text :
  {
    LONG(ORIGIN(RAM) + LENGTH(RAM)); /* the stack */
    LONG(reset | 1);
    LONG(fault | 1); /* NMI */
    LONG(fault | 1); /* HardFault */
    *(.text .text.*);
  } > CODE
  .rodata : { *(.rodata .rodata.*); } > CODE
  .data : { *(.data .data.*); } > RAM
  .bss : { *(.bss .bss.*); } > RAM
  /DISCARD/ : { *(.ARM.exidx .ARM.exidx.*); }
}
