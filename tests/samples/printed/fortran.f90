program printed
  implicit none
  double precision :: mass = 4.2d0, stress = 980, many(3) = [-12.5d0, 980d0, -1.5d-103]
  integer :: i
  namelist /results/ stress, mass
  print '(a)', '#### list'
  print *, mass, stress
  print '(a)', '#### single'
  print *, real(mass), real(stress)
  print '(a)', '#### named'
  print *, 'stress =', stress, 'mass =', mass
  print '(a)', '#### header'
  print *, 'stress ', 'mass'
  print *, stress, mass
  print '(a)', '#### namelist'
  write (*, nml=results)
  print '(a)', '#### D'
  print '(2D14.5)', mass, stress
  print '(a)', '#### touching E'
  print '(2ES11.5)', mass, stress
  print '(a)', '#### touching F'
  print '(2F5.1)', mass, stress
  print '(a)', '#### stars'
  print '(2F4.1)', mass, stress
  print '(a)', '#### table: list'
  do i = 1, 3
    print *, i, many(i)
  end do
  print '(a)', '#### table: touching signs'
  print '(I5,2E12.5)', (i, many(i), -many(i), i = 1, 3)
  print '(a)', '#### table: D'
  print '(I5,2D12.5)', (i, many(i), -many(i), i = 1, 3)
  print '(a)', '#### table: touching digits'
  print '(I5,2F6.2)', (i, many(i), 100.0, i = 1, 3)
  print '(a)', '#### table: stars'
  print '(I5,F6.3)', (i, many(i) / 2, i = 1, 3)
end program
